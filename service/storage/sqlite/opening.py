"""Creates and opens the database, and refuses a file that this version must not touch."""

import os
import sqlite3
import struct
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from ...errors import StartupError
from .faults import explain
from .schema import APPLICATION_ID, DATABASE_NAME, JOURNAL_NAME, SCHEMA_VERSION, TABLES

MAGIC = b"SQLite format 3\0"
_HEADER_BYTES = 100

# SQLite cannot even read without room for its index of the write-ahead log. A stopped server leaves this
# file in the index's place, so that it starts on a disk that has filled up since.
_RESERVE_NAME, _RESERVE_BYTES = "reserve", 64 * 1024

_WRITER_SETTINGS = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
PRAGMA fullfsync = ON;  -- On macOS a plain fsync stops at the drive's cache.
PRAGMA temp_store = MEMORY;
PRAGMA cell_size_check = ON;
-- A commit for a thousand plants changes two thousand pages: it should neither spill nor checkpoint alone.
PRAGMA cache_size = -32768;
PRAGMA wal_autocheckpoint = 4000;
-- Gives back the space that the write-ahead log took while readers kept it from being reused.
PRAGMA journal_size_limit = {64 * 2**20};
"""


def connect(path: Path) -> sqlite3.Connection:
    """A connection to a file that exists, with explicit transactions, for one thread at a time."""
    uri = f"{path.absolute().as_uri()}?mode=rw"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)


def wal_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")


def check_format(folder: Path) -> None:
    """Raise `StartupError` if the folder's database is foreign or newer. Not a byte is changed.

    It reads the headers itself, since SQLite adds files beside a database that it opens.
    """
    path = folder / DATABASE_NAME
    try:
        with path.open("rb") as file:
            header = file.read(_HEADER_BYTES)
        later_headers = list(_logged_headers(wal_of(path)))
    except (FileNotFoundError, NotADirectoryError):
        return
    except OSError as error:
        raise StartupError(f"cannot read the database {path}: {error.strerror}") from error
    if len(header) < _HEADER_BYTES or not header.startswith(MAGIC):
        raise StartupError(
            f"cannot open the database {path}: it is damaged, or is not a database; restore a backup"
        )
    if int.from_bytes(header[68:72]) != APPLICATION_ID:
        raise StartupError(f"{path} is not a Loopwarden database; choose another data folder")
    version = max(int.from_bytes(each[60:64]) for each in (header, *later_headers))
    if version > SCHEMA_VERSION:
        raise StartupError(
            f"{path} was written by a newer Loopwarden: its schema version is {version}, and this one "
            f"reads up to {SCHEMA_VERSION}; upgrade Loopwarden or choose another data folder"
        )


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Open the database of a locked folder that has passed `check_format`, or create it."""
    try:
        if not path.exists():
            _create(path)
        path.with_name(_RESERVE_NAME).unlink(missing_ok=True)
        connection = connect(path)
        try:
            connection.executescript(_WRITER_SETTINGS)
            # SQLite silently opens a read-only file, so try a write.
            connection.executescript("BEGIN IMMEDIATE; DELETE FROM probe WHERE 0; ROLLBACK;")
        except BaseException:
            connection.close()
            raise
    except sqlite3.Error as error:
        raise StartupError(f"cannot open the database {path}: {explain(error)}") from error
    except OSError as error:
        raise StartupError(f"cannot open the database {path}: {error.strerror}") from error
    return connection


def leave_reserve(path: Path) -> None:
    with suppress(OSError):
        path.with_name(_RESERVE_NAME).write_bytes(os.urandom(_RESERVE_BYTES))  # Zeros might be compressed.


def sync(path: Path) -> None:
    """Make a file's content, or a folder's list of names, durable."""
    if sys.platform == "win32" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _create(path: Path) -> None:
    """Build it under a temporary name, so that an empty database file can only mean damage."""
    for log, name in ((wal_of(path), "write-ahead log"), (path.with_name(JOURNAL_NAME), "journal")):
        if log.exists():
            raise StartupError(
                f"{path} is missing, but its {name} is there; restore a backup into a new folder"
            )
    draft = path.with_name(f"{path.name}.new")
    draft.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft, isolation_level=None)) as connection:
        connection.executescript(
            f"PRAGMA journal_mode = MEMORY; BEGIN; {TABLES} PRAGMA application_id = {APPLICATION_ID}; "
            f"PRAGMA user_version = {SCHEMA_VERSION}; COMMIT;"
        )
    sync(draft)
    draft.rename(path)
    sync(path.parent)


def _logged_headers(wal: Path) -> Iterator[bytes]:
    """The database header from each copy of page 1 in the write-ahead log."""
    with suppress(FileNotFoundError, struct.error), wal.open("rb", buffering=0) as file:
        page_bytes, salt = struct.unpack(">8xI4x8s8x", file.read(32))
        while True:
            page, frame_salt, header = struct.unpack(">I4x8s8x100s", file.read(24 + _HEADER_BYTES))
            if frame_salt != salt or page_bytes < _HEADER_BYTES:
                return
            if page == 1 and header.startswith(MAGIC):
                yield header
            file.seek(page_bytes - _HEADER_BYTES, os.SEEK_CUR)
