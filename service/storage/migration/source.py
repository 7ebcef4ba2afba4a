"""Reads a whole data folder, a page at a time, without changing it."""

import hashlib
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from ...errors import StartupError, StorageError
from ..alarm_interface import AlarmRow, EventRow
from ..checksums import is_intact, unseal
from ..interface import Record
from ..jetstream.entries import size_of
from ..sqlite.bulk_insert_views import create_views
from ..sqlite.faults import explain
from ..sqlite.folder_lock import lock_folder
from ..sqlite.old_journal import import_journal, read_journal
from ..sqlite.opening import check_format, wal_of
from ..sqlite.schema import DATABASE_NAME

_PAGE_BYTES = 2**21

_REVISIONS = """
    SELECT plant, log, revision, opened, r.samples, next_k, data_time, expired, coalesce(last_k + 1, 0),
           (SELECT min(k) FROM records WHERE log = r.log AND k < next_k)
    FROM revisions AS r LEFT JOIN snapshots USING (log) WHERE plant = ? ORDER BY revision"""
_RECORDS = "SELECT checksum, k, seconds, sample, result FROM records WHERE log = ? AND k >= ? AND k < ?"
_INCOMPLETE = """
    SELECT plant FROM revisions AS r LEFT JOIN snapshots AS s USING (log)
    WHERE live AND r.samples - coalesce(s.samples, 0) != (
        SELECT count(*) FROM records WHERE log = r.log AND k > coalesce(last_k, -1) AND +k < next_k)"""
# Any write by a server changes the revisions or the result of one of these queries.
_IDENTITY = (
    "SELECT * FROM feeds ORDER BY plant, name",
    "SELECT * FROM books ORDER BY plant",
    "SELECT * FROM cursors ORDER BY target",
    "SELECT number, alarm FROM alarms ORDER BY number",
    "SELECT number, stored FROM events ORDER BY number",
)


class StoredRevision(NamedTuple):
    """A revision in the folder."""

    plant: str
    log: int
    number: int
    opened: str
    samples: int
    next_k: int | None
    data_time: float | None
    expired: bool
    snapshot_k: int
    oldest_k: int | None
    """The step of the oldest record that has not expired."""


class Source:
    """Any method raises `StorageError` for a value that fails its checksum."""

    def __init__(self, db: sqlite3.Connection, losses: Sequence[str] = ()) -> None:
        """`losses` are those that `import_journal` reported."""
        self._db, self._losses = db, losses

    def identity(self) -> str:
        """The same for a folder and its copies, until a server changes one."""
        digest = hashlib.sha256()
        for sql in _IDENTITY:
            for row in self._db.execute(sql):
                digest.update(ascii(row).encode())
        for plant in self.plants():
            digest.update(ascii([tuple(revision) for revision in self.revisions(plant)]).encode())
        return digest.hexdigest()

    def plants(self) -> list[str]:
        return [plant for (plant,) in self._db.execute("SELECT plant FROM revisions WHERE live ORDER BY 1")]

    def ids(self) -> list[str]:
        """The ids of the plants, and of deleted plants that still have events."""
        sql = "SELECT plant FROM revisions WHERE live UNION SELECT plant FROM events"
        return [plant for (plant,) in self._db.execute(sql)]

    def require_whole_logs(self) -> None:
        """Raise if a record is missing, which no checksum would show."""
        if row := self._db.execute(_INCOMPLETE).fetchone():
            raise _damaged(f"the log of {row[0]!r} lacks samples")
        if self._losses:
            raise _damaged(self._losses[0], "let a server take them again")

    def revisions(self, plant: str) -> list[StoredRevision]:
        return [StoredRevision(*row) for row in self._db.execute(_REVISIONS, (plant,))]

    def document(self, revision: StoredRevision) -> bytes:
        row = self._db.execute("SELECT document FROM documents WHERE log = ?", (revision.log,)).fetchone()
        return _unsealed(row and row[0], f"the plant file of {revision.plant!r}")

    def snapshot(self, revision: StoredRevision) -> bytes | None:
        """A damaged one is empty, so that a node rebuilds it from the log as the folder's server would."""
        row = self._db.execute("SELECT snapshot FROM snapshots WHERE log = ?", (revision.log,)).fetchone()
        return (unseal(row[0]) or b"") if row else None

    def pages(self, revision: StoredRevision, from_k: int = 0) -> Iterator[list[Record]]:
        page: list[Record] = []
        size = 0
        for record in self._records(revision, from_k):
            page.append(record)
            if (size := size + size_of(record)) >= _PAGE_BYTES:
                yield page
                page, size = [], 0
        if page:
            yield page

    def feeds(self, plant: str) -> dict[str, bytes]:
        rows = self._db.execute("SELECT name, state FROM feeds WHERE plant = ?", (plant,))
        return {name: _unsealed(state, f"the feed's state of {plant!r}") for name, state in rows}

    def alarm_state(self, plant: str) -> tuple[str | None, int]:
        """The plant's alarm state as JSON, and its version."""
        row = self._db.execute("SELECT book, version FROM books WHERE plant = ?", (plant,)).fetchone()
        return (_unsealed(row[0], f"the alarms' state of {plant!r}").decode(), row[1]) if row else (None, 0)

    def alarms(self, newest_first: bool = False) -> Iterator[tuple[str, AlarmRow]]:
        order = "DESC" if newest_first else "ASC"
        sql = f"SELECT plant, alarm, cause, state, active, raised, body FROM alarms ORDER BY number {order}"
        for plant, alarm, cause, state, active, raised, sealed in self._db.execute(sql):
            body = _unsealed(sealed, f"an alarm of {plant!r}")
            yield plant, AlarmRow(alarm, cause, state, bool(active), raised, body)

    def events(self) -> Iterator[tuple[str, EventRow]]:
        for plant, alarm, body in self._db.execute("SELECT plant, alarm, body FROM events ORDER BY number"):
            if (value := unseal(body)) is None:  # Deleting the plant would not remove it.
                raise _damaged(f"an event of {plant!r} is altered", "let it expire")
            yield plant, EventRow(alarm, value)

    def history_size(self) -> tuple[int, int]:
        """How many alarms and events there are."""
        sql = "SELECT (SELECT count(*) FROM alarms), (SELECT count(*) FROM events)"
        alarms, events = self._db.execute(sql).fetchone()
        return alarms, events

    def delivered(self) -> dict[str, int]:
        """How many of the events have been delivered to each target."""
        sql = "SELECT target, (SELECT count(*) FROM events WHERE number <= c.number) FROM cursors AS c"
        return dict(self._db.execute(sql))

    def _records(self, revision: StoredRevision, from_k: int) -> Iterator[Record]:
        for expected, *fields in self._db.execute(
            f"{_RECORDS} ORDER BY k", (revision.log, from_k, revision.next_k)
        ):
            if not is_intact(record := Record(*fields), expected):
                raise _damaged(
                    f"step {record.k} in revision {revision.number} of {revision.plant!r} is altered"
                )
            yield record


@contextmanager
def held(folder: Path) -> Iterator[Source]:
    """Lock the folder, so that no server can start on it, and open it for reading."""
    path = folder / DATABASE_NAME
    if not path.is_file():
        raise StartupError(f"there is no {DATABASE_NAME} in {folder}; name the server's folder with --data")
    check_format(folder)
    with lock_folder(folder):
        # Only a crash leaves a write-ahead log. Without one, SQLite need not add its files to the folder.
        uri = f"{path.absolute().as_uri()}?{'mode=ro' if wal_of(path).exists() else 'immutable=1'}"
        try:
            with closing(sqlite3.connect(uri, uri=True)) as db:
                if not (journal := read_journal(folder)):
                    yield Source(db)
                    return
                # The folder must not change, so the journal goes into a temporary copy of the database.
                with closing(sqlite3.connect("", isolation_level=None)) as copy:
                    yield Source(copy, _copy_with_journal(db, copy, journal))
        except sqlite3.Error as error:
            raise StorageError(f"cannot read {path}: {explain(error)}") from error


def _copy_with_journal(db: sqlite3.Connection, copy: sqlite3.Connection, journal: list[bytes]) -> list[str]:
    try:
        db.backup(copy)
        create_views(copy)
        return import_journal(copy, journal)
    except sqlite3.Error as error:
        raise StorageError(
            f"the folder has a journal, and the temporary copy of its database that this needs has failed: "
            f"{explain(error)}; start and stop a server on the folder first, and no copy is needed"
        ) from error


def _unsealed(sealed: object, what: str) -> bytes:
    if (value := unseal(sealed)) is None:
        raise _damaged(f"{what} is altered")
    return value


def _damaged(what: str, remedy: str = "delete that plant") -> StorageError:
    return StorageError(f"the data folder is damaged: {what}; move a backup, or {remedy} first")
