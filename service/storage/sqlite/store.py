"""The embedded store: one SQLite file, in a folder that one server holds."""

import sqlite3
import time
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ...errors import StorageError
from ..alarm_interface import AlarmWrite, EventRow
from ..checksums import checksum, is_intact, seal, unseal
from ..freshness import data_time
from ..interface import Record, Revision, Usage, log_changed, timestamp
from . import expiry
from .alarms import SqliteAlarms, alarm_batch, remove_alarms
from .bulk_insert_views import Append, Batch, append_row, execute, statements
from .database import Database
from .expiry import TRANSACTION_ROWS, purge_deleted

# Up to this many records all go through the `appends` trigger, which is cheaper than a second statement.
_CHECKED_ROWS = 8

_LOG = "(SELECT log FROM revisions WHERE plant = ? AND revision = ?)"
# The unary plus stops SQLite from choosing an index for `next_k`, so that the caller's condition chooses it.
_RECORDS = """
    SELECT k, seconds, sample, result, checksum FROM revisions CROSS JOIN records USING (log)
    WHERE plant = ? AND revision = ? AND +k < next_k"""
_REVISIONS = """
    SELECT plant, revision, opened, samples, next_k, r.log, data_time, book,
           k, seconds, sample, result, checksum
    FROM revisions AS r LEFT JOIN books USING (plant)
    LEFT JOIN records ON records.log = r.log AND k = next_k - 1"""
# No checksum covers a record that a damaged index hides, so those that follow the snapshot are counted.
_SNAPSHOT = """
    SELECT snapshot, NOT live OR r.samples - s.samples = (
        SELECT count(*) FROM records WHERE log = r.log AND k > last_k AND +k < next_k)
    FROM revisions AS r JOIN snapshots AS s USING (log) WHERE plant = ? AND revision = ?"""
_CURRENT = "SELECT revision FROM revisions WHERE plant = ? AND live"


class SqliteStore:
    """A `Store`. Create it in the event loop that will use it; raises `StartupError`."""

    def __init__(self, folder: Path) -> None:
        self._database = Database(folder)
        self._writer, self._query = self._database.writer, self._database.query
        self.alarms = SqliteAlarms(self._database)

    async def close(self) -> None:
        await self._database.close()

    async def check(self) -> None:
        await self._database.check()

    async def usage(self) -> Usage:
        return await expiry.usage(self._database)

    async def expire(self, before: float) -> None:
        await expiry.expire(self._database, before)

    async def has_expired(self, plant: str, number: int) -> bool:
        return bool(
            await self._query(f"SELECT 1 FROM revisions WHERE log = {_LOG} AND expired", plant, number)
        )

    async def plants(self) -> list[Revision]:
        return await self._revisions("live ORDER BY plant")

    async def revisions(self, plant: str) -> list[Revision]:
        return await self._revisions("plant = ? ORDER BY revision", plant)

    async def revision(self, plant: str, number: int | None = None) -> Revision | None:
        if number is None:
            found = await self._revisions("plant = ? AND live", plant)
        else:
            found = await self._revisions("plant = ? AND revision = ?", plant, number)
        return found[0] if found else None

    async def document(self, plant: str, number: int) -> bytes | None:
        rows = await self._query(f"SELECT document FROM documents WHERE log = {_LOG}", plant, number)
        return self._database.unsealed(rows[0][0], f"the plant file of {plant!r}") if rows else None

    async def snapshot(self, plant: str, number: int) -> bytes | None:
        rows = await self._query(_SNAPSHOT, plant, number)
        if rows and not rows[0][1]:
            raise StorageError(self._database.faults.note_damage(f"the log of {plant!r}", "lacks samples"))
        return (unseal(rows[0][0]) or b"") if rows else None

    async def read(self, plant: str, number: int, from_k: int, to_k: int, limit: int) -> list[Record]:
        return await self._records(plant, number, "k BETWEEN ? AND ? ORDER BY k LIMIT ?", from_k, to_k, limit)

    async def find(
        self, plant: str, number: int, steps: Collection[int], times: Collection[float]
    ) -> list[Record]:
        found: dict[int, Record] = {}
        for column, values in (("k", list(steps)), ("seconds", list(times))):
            for piece in _pieces(values):
                condition = f"{column} IN ({','.join('?' * len(piece))})"
                found.update((each.k, each) for each in await self._records(plant, number, condition, *piece))
        return [found[k] for k in sorted(found)]

    async def open_revision(
        self, plant: str, number: int, document: bytes, alarms: AlarmWrite | None = None
    ) -> Revision:
        opened = timestamp(time.time())

        def apply(db: sqlite3.Connection) -> Any:
            current = db.execute(_CURRENT, (plant,)).fetchone()
            if number != (current[0] + 1 if current else 1):
                raise log_changed(plant)
            if current:
                db.execute("UPDATE revisions SET live = 0 WHERE plant = ? AND live", (plant,))
            log = db.execute(
                "INSERT INTO revisions (plant, revision, opened) VALUES (?, ?, ?)", (plant, number, opened)
            ).lastrowid
            db.execute("INSERT INTO documents VALUES (?, ?)", (log, seal(document)))
            if alarms is not None:
                execute(db, statements([alarm_batch(plant, alarms)]))
            return db.execute(f"{_REVISIONS} WHERE r.log = ?", (log,)).fetchone()

        return self._revision(await self._writer.write(apply))

    async def append(
        self,
        plant: str,
        number: int,
        next_k: int | None,
        records: Sequence[Record],
        snapshot: bytes | None,
        alarms: AlarmWrite | None = None,
    ) -> None:
        append = Append(plant, number, next_k, data_time(records), now := time.time())
        # A long append is staged in short transactions, between other plants' commits. Its rows count only
        # once the last of them has moved `next_k` past them.
        for start in range(0, len(records), TRANSACTION_ROWS):
            piece = records[start : start + TRANSACTION_ROWS]
            count = len(records) if start + TRANSACTION_ROWS >= len(records) else 0
            checked = piece if len(piece) <= _CHECKED_ROWS else piece[-1:]
            batch: Batch = {
                "appends": [
                    append_row(append, record, start == i == 0, count * (i == len(checked) - 1))
                    for i, record in enumerate(checked)
                ]
            }
            if checked is not piece:
                batch["more_records"] = [(plant, now, checksum(record), *record) for record in piece[:-1]]
            if not count:
                # Not merged with other writes, or its rows could be inserted after another append's check.
                await self._writer.write(partial(execute, prepared=statements([batch])))
                continue
            if snapshot is not None:
                batch["new_snapshots"] = [(plant, records[-1].k, seal(snapshot))]
            if alarms is not None:
                batch |= alarm_batch(plant, alarms)
            await self._writer.insert(batch)

    async def feed_state(self, plant: str, name: str) -> bytes | None:
        rows = await self._query("SELECT state FROM feeds WHERE plant = ? AND name = ?", plant, name)
        return self._database.unsealed(rows[0][0], f"the feed's state of {plant!r}") if rows else None

    async def save_feed_state(self, plant: str, number: int, name: str, state: bytes) -> None:
        await self._writer.insert({"new_feeds": [(plant, number, name, seal(state))]})

    async def delete(self, plant: str, last_events: Sequence[EventRow] = ()) -> bool:
        # The plant vanishes at once; its rows go in short transactions, between other plants' commits.
        def detach(db: sqlite3.Connection) -> int:
            remove_alarms(db, plant, last_events)
            db.execute("DELETE FROM feeds WHERE plant = ?", (plant,))
            return db.execute(
                "UPDATE revisions SET plant = NULL, live = 0 WHERE plant = ?", (plant,)
            ).rowcount

        detached = await self._writer.write(detach)
        await purge_deleted(self._database)
        return detached > 0

    async def _records(self, plant: str, number: int, condition: str, *parameters: object) -> list[Record]:
        def verified(row: Sequence[Any]) -> Record:
            if not is_intact(record := Record(*row[:-1]), row[-1]):
                raise StorageError(self._note_damage(plant, number, record))
            return record

        return await self._query(f"{_RECORDS} AND {condition}", plant, number, *parameters, convert=verified)

    async def _revisions(self, condition: str, *parameters: object) -> list[Revision]:
        return await self._query(f"{_REVISIONS} WHERE {condition}", *parameters, convert=self._revision)

    def _revision(self, row: Sequence[Any]) -> Revision:
        plant, number, opened, samples, next_k, log, fresh, alarm_state, *fields, expected = row
        last = Record(*fields)
        latest: bytes | None = last.result
        if last.k is not None and not is_intact(last, expected):
            # Raising would hide every other plant, and keep this one from being reset.
            self._note_damage(plant, number, last)
            latest = fresh = None
        alarm_state = alarm_state and self._database.unsealed(alarm_state, f"the alarms' state of {plant!r}")
        return Revision(plant, number, opened, samples, next_k, latest, log, fresh, alarm_state)

    def _note_damage(self, plant: str, number: int, record: Record) -> str:
        return self._database.faults.note_damage(f"step {record.k} in revision {number} of {plant!r}")


def _pieces(values: Sequence[Any]) -> Iterator[Sequence[Any]]:
    """Slices whose lengths are powers of two, so that few distinct statements are prepared."""
    start = 0
    while start < len(values):
        size = min(512, 1 << ((len(values) - start).bit_length() - 1))
        yield values[start : start + size]
        start += size
