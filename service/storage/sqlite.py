"""The embedded store: one SQLite file in a folder that one server holds."""

import asyncio
import queue
import sqlite3
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import StorageError
from .alarm_interface import AlarmWrite, EventRow
from .folder_lock import lock_folder
from .freshness import data_time
from .interface import Record, Revision
from .schema import connect, open_for_writing
from .sqlite_alarms import SqliteAlarms, remove_alarms, write_alarms
from .writer import Writer

DATABASE_NAME = "loopwarden.db"

_READERS = 2
_TRANSACTION_ROWS = 2048

_LOG = "(SELECT log FROM revisions WHERE plant = ? AND revision = ?)"
# The plus keeps `next_k` out of the choice of index, which belongs to the caller's condition.
_RECORDS = """
    SELECT k, seconds, sample, result FROM revisions CROSS JOIN records USING (log)
    WHERE plant = ? AND revision = ? AND +k < next_k"""
_REVISIONS = """
    SELECT plant, revision, opened, samples, next_k,
           (SELECT result FROM records WHERE log = r.log AND k = r.next_k - 1), log, data_time
    FROM revisions AS r"""
_CURRENT = "SELECT log, revision, next_k FROM revisions WHERE plant = ? ORDER BY revision DESC LIMIT 1"


class SqliteStore:
    """A `Store`. Create it in the event loop that will use it; raises `StartupError`."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / DATABASE_NAME
        self._lock = lock_folder(folder)
        try:
            self._writer = Writer(open_for_writing(self._path))
        except BaseException:
            self._lock.close()
            raise
        self._readers = ThreadPoolExecutor(_READERS, thread_name_prefix="loopwarden-reader")
        self._idle: queue.SimpleQueue[sqlite3.Connection] = queue.SimpleQueue()
        self.alarms = SqliteAlarms(self._writer, self._query)

    async def close(self) -> None:
        await asyncio.to_thread(self._readers.shutdown)
        while not self._idle.empty():
            self._idle.get().close()
        await self._writer.close()
        self._lock.close()

    async def plants(self) -> list[Revision]:
        rows = await self._query(
            f"{_REVISIONS} WHERE revision = (SELECT max(revision) FROM revisions WHERE plant = r.plant) "
            "ORDER BY plant"
        )
        return [Revision(*row) for row in rows]

    async def revisions(self, plant: str) -> list[Revision]:
        rows = await self._query(f"{_REVISIONS} WHERE plant = ? ORDER BY revision", plant)
        return [Revision(*row) for row in rows]

    async def revision(self, plant: str, number: int | None = None) -> Revision | None:
        if number is None:
            rows = await self._query(f"{_REVISIONS} WHERE plant = ? ORDER BY revision DESC LIMIT 1", plant)
        else:
            rows = await self._query(f"{_REVISIONS} WHERE plant = ? AND revision = ?", plant, number)
        return Revision(*rows[0]) if rows else None

    async def document(self, plant: str, number: int) -> bytes | None:
        rows = await self._query(f"SELECT document FROM documents WHERE log = {_LOG}", plant, number)
        return bytes(rows[0][0]) if rows else None

    async def snapshot(self, plant: str, number: int) -> bytes | None:
        rows = await self._query(
            f"SELECT CAST(snapshot AS BLOB) FROM snapshots WHERE log = {_LOG}", plant, number
        )
        return bytes(rows[0][0]) if rows else None

    async def read(self, plant: str, number: int, from_k: int, to_k: int, limit: int) -> list[Record]:
        rows = await self._query(
            f"{_RECORDS} AND k BETWEEN ? AND ? ORDER BY k LIMIT ?", plant, number, from_k, to_k, limit
        )
        return [Record(*row) for row in rows]

    async def find(
        self, plant: str, number: int, steps: Collection[int], times: Collection[float]
    ) -> list[Record]:
        found: dict[int, Record] = {}
        for column, values in (("k", list(steps)), ("seconds", list(times))):
            for piece in _pieces(values):
                marks = ",".join("?" * len(piece))
                rows = await self._query(f"{_RECORDS} AND {column} IN ({marks})", plant, number, *piece)
                found.update((row[0], Record(*row)) for row in rows)
        return [found[k] for k in sorted(found)]

    async def open_revision(
        self, plant: str, number: int, document: bytes, alarms: AlarmWrite | None = None
    ) -> Revision:
        opened = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")

        def apply(db: sqlite3.Connection) -> int:
            current = db.execute(_CURRENT, (plant,)).fetchone()
            if number != (current[1] + 1 if current else 1):
                raise _moved(plant)
            log = db.execute(
                "INSERT INTO revisions (plant, revision, opened) VALUES (?, ?, ?)", (plant, number, opened)
            ).lastrowid
            db.execute("INSERT INTO documents VALUES (?, ?)", (log, document))
            write_alarms(db, plant, alarms)
            assert log is not None
            return log

        return Revision(plant, number, opened, 0, None, None, await self._writer.write(apply), None)

    async def append(
        self,
        plant: str,
        number: int,
        next_k: int | None,
        records: Sequence[Record],
        snapshot: bytes | None,
        alarms: AlarmWrite | None = None,
    ) -> None:
        # A long append is staged in short transactions, between other plants' commits. Its rows count only
        # once the last of them has moved `next_k` past them.
        def stage(start: int, db: sqlite3.Connection) -> None:
            current = db.execute(_CURRENT, (plant,)).fetchone()
            if current is None or current[1:] != (number, next_k):
                raise _moved(plant)
            log = current[0]
            if start == 0:  # An append that failed may have left rows staged.
                db.execute("DELETE FROM records WHERE log = ? AND k >= ?", (log, next_k or 0))
            _insert(db, log, records[start : start + _TRANSACTION_ROWS])
            if start + _TRANSACTION_ROWS < len(records):
                return
            db.execute(
                "UPDATE revisions SET next_k = ?, samples = samples + ?, data_time = coalesce(?, data_time) "
                "WHERE log = ?",
                (records[-1].k + 1, len(records), data_time(records), log),
            )
            if snapshot is not None:
                db.execute("INSERT OR REPLACE INTO snapshots VALUES (?, ?)", (log, snapshot))
            write_alarms(db, plant, alarms)

        for start in range(0, len(records), _TRANSACTION_ROWS):
            await self._writer.write(partial(stage, start))

    async def feed_state(self, plant: str, name: str) -> bytes | None:
        rows = await self._query(
            "SELECT state FROM revisions JOIN feeds USING (log) WHERE plant = ? AND name = ? "
            "ORDER BY revision DESC LIMIT 1",
            plant,
            name,
        )
        return bytes(rows[0][0]) if rows else None

    async def save_feed_state(self, plant: str, number: int, name: str, state: bytes) -> None:
        def apply(db: sqlite3.Connection) -> None:
            current = db.execute(_CURRENT, (plant,)).fetchone()
            if current is None or current[1] != number:
                raise _moved(plant)
            db.execute("INSERT OR REPLACE INTO feeds VALUES (?, ?, ?)", (current[0], name, state))

        await self._writer.write(apply)

    async def delete(self, plant: str, last_events: Sequence[EventRow] = ()) -> bool:
        # The plant vanishes at once; its rows go in short transactions, between other plants' commits.
        # What a crash leaves of them goes with the next deletion.
        def detach(db: sqlite3.Connection) -> int:
            remove_alarms(db, plant, last_events)
            return db.execute("UPDATE revisions SET plant = NULL WHERE plant = ?", (plant,)).rowcount

        detached = await self._writer.write(detach)
        while await self._writer.write(_purge_some):
            pass
        return detached > 0

    async def _query(self, sql: str, *parameters: object) -> list[Any]:
        def run() -> list[Any]:
            try:
                connection = self._idle.get_nowait()
            except queue.Empty:
                connection = connect(self._path)
            try:
                return connection.execute(sql, parameters).fetchall()
            finally:
                self._idle.put(connection)

        try:
            return await asyncio.get_running_loop().run_in_executor(self._readers, run)
        except sqlite3.Error as error:
            raise StorageError(f"the database could not be read: {error}") from error


def _insert(db: sqlite3.Connection, log: int, records: Sequence[Record]) -> None:
    # Many rows to a statement: sqlite3 gives up the GIL for each statement it runs, and getting it back
    # from a busy event loop costs far more than the row.
    for piece in _pieces(records):
        values = [value for record in piece for value in (log, *record)]
        db.execute("INSERT INTO records VALUES " + ",".join(["(?,?,?,?,?)"] * len(piece)), values)


def _pieces(values: Sequence[Any]) -> Iterator[Sequence[Any]]:
    """Slices whose lengths are powers of two, so that few distinct statements are prepared."""
    start = 0
    while start < len(values):
        size = min(512, 1 << ((len(values) - start).bit_length() - 1))
        yield values[start : start + size]
        start += size


def _purge_some(db: sqlite3.Connection) -> bool:
    row = db.execute("SELECT log FROM revisions WHERE plant IS NULL LIMIT 1").fetchone()
    if row is None:
        return False
    purged = db.execute(
        "DELETE FROM records WHERE rowid IN (SELECT rowid FROM records WHERE log = ? LIMIT ?)",
        (row[0], _TRANSACTION_ROWS),
    ).rowcount
    if purged < _TRANSACTION_ROWS:
        for table in ("feeds", "snapshots", "documents", "revisions"):
            db.execute(f"DELETE FROM {table} WHERE log = ?", row)
    return True


def _moved(plant: str) -> StorageError:
    return StorageError(f"the stored log of {plant!r} has changed under this server")
