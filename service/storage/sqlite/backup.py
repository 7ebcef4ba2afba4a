"""Copies a data folder, in use or not, into a new data folder."""

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from ...access.token_file import TOKENS_NAME
from ...errors import StorageError
from ..checksums import is_intact, unseal
from ..interface import Record
from .bulk_insert_views import create_views
from .faults import explain
from .old_journal import import_journal, read_journal
from .opening import check_format, connect, sync
from .schema import DATABASE_NAME

# The values that end in a checksum: what a message calls each, and the query that reads it.
_SEALED = {
    "the plant file": "SELECT plant, document FROM revisions JOIN documents USING (log)",
    "the snapshot": "SELECT plant, snapshot FROM revisions JOIN snapshots USING (log) WHERE live",
    "the feed's state": "SELECT plant, state FROM feeds",
    "the alarms' state": "SELECT plant, book FROM books",
    "an alarm": "SELECT plant, body FROM alarms",
    "an event": "SELECT plant, body FROM events",
}
_RECORDS = """
    SELECT plant, revision, checksum, k, seconds, sample, result
    FROM records CROSS JOIN revisions USING (log) WHERE plant NOT NULL AND k < next_k"""
_STEPS_BETWEEN_SIGNALS = 100_000


class Backup(NamedTuple):
    plants: int
    samples: int
    bytes: int
    has_tokens: bool


def back_up(data: Path, target: Path) -> Backup:
    """`target` appears whole, verified and synced, or not at all. Raises `ServiceError` or `OSError`."""
    if not (data / DATABASE_NAME).is_file():
        raise StorageError(f"there is no {DATABASE_NAME} in {data}; name the server's folder with --data")
    check_format(data)
    if os.path.lexists(target):
        raise StorageError(f"{target} exists; a backup needs a new name")
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(prefix=f".{target.name}.", suffix=".partial", dir=target.parent))
    try:
        names = [name for name in (DATABASE_NAME, TOKENS_NAME) if (data / name).exists()]
        # Read the journal first: a server removes samples from it only once the database has them.
        journal = read_journal(data)
        for name in names:
            _copy(data / name, draft / name)
        _add_journal(draft / DATABASE_NAME, journal)
        plants, samples = _verify_values(draft / DATABASE_NAME)
        size = sum((draft / name).stat().st_size for name in names)
        sync(draft)
        draft.rename(target)  # Fails if a file, or a folder with anything in it, has taken the name since.
    except sqlite3.Error as error:
        raise StorageError(f"no backup of {data} was made: {explain(error)}") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    sync(target.parent)
    return Backup(plants, samples, size, TOKENS_NAME in names)


def _copy(source: Path, copy: Path) -> None:
    copy.touch(0o600)
    with closing(_connect(source)) as db:
        # One read transaction: the copy is of one moment, and the server's commits go on beside it.
        db.execute("VACUUM INTO ?", (str(copy.absolute()),))
    with closing(_connect(copy)) as db:
        (verdict,) = db.execute("PRAGMA integrity_check(1)").fetchone()
    if verdict != "ok":
        raise StorageError(f"no backup was made, as {source} is damaged: {' '.join(verdict.split())}")
    sync(copy)


def _add_journal(path: Path, journal: list[bytes]) -> None:
    with closing(_connect(path)) as db:
        create_views(db)
        if losses := import_journal(db, journal):
            raise StorageError(f"no backup was made, as {losses[0]}")


def _verify_values(path: Path) -> tuple[int, int]:
    """Counts the plants and the samples."""
    samples = 0
    with closing(_connect(path)) as db:
        for what, sql in _SEALED.items():
            for plant, sealed in db.execute(sql):
                if unseal(sealed) is None:
                    raise _damaged(f"{what} of {plant!r}")
        for plant, revision, expected, *fields in db.execute(_RECORDS):
            if not is_intact(record := Record(*fields), expected):
                raise _damaged(f"step {record.k} in revision {revision} of {plant!r}")
            samples += 1
        return db.execute("SELECT count(*) FROM revisions WHERE live").fetchone()[0], samples


def _connect(path: Path) -> sqlite3.Connection:
    db = connect(path)
    db.set_progress_handler(lambda: 0, _STEPS_BETWEEN_SIGNALS)  # Lets Ctrl-C end a long statement.
    return db


def _damaged(what: str) -> StorageError:
    return StorageError(f"no backup was made, as the database is damaged: {what} fails its checksum")
