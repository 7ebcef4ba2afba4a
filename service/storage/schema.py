"""The database file's format, and how a connection to it is opened."""

import sqlite3
from pathlib import Path

from ..errors import StartupError

SCHEMA_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"LPWD")

_TABLES = """
CREATE TABLE revisions (
    log INTEGER PRIMARY KEY AUTOINCREMENT,
    plant TEXT,  -- NULL from a plant's deletion until its records are gone
    revision INTEGER NOT NULL,
    opened TEXT NOT NULL,
    samples INTEGER NOT NULL DEFAULT 0,
    next_k INTEGER,
    data_time REAL,
    UNIQUE (plant, revision)
);
-- Apart from revisions, whose row is written again by every append.
CREATE TABLE documents (log INTEGER PRIMARY KEY, document BLOB NOT NULL);
CREATE TABLE snapshots (log INTEGER PRIMARY KEY, snapshot BLOB NOT NULL);
CREATE TABLE feeds (log INTEGER NOT NULL, name TEXT NOT NULL, state BLOB NOT NULL, PRIMARY KEY (log, name));
-- A row at or past its revision's next_k is only staged, and is not part of the log.
CREATE TABLE records (
    log INTEGER NOT NULL,
    k INTEGER NOT NULL,
    seconds REAL,
    sample BLOB NOT NULL,
    result BLOB NOT NULL,
    UNIQUE (log, k)
);
CREATE INDEX records_by_time ON records (log, seconds) WHERE seconds IS NOT NULL;
CREATE TABLE books (plant TEXT PRIMARY KEY, version INTEGER NOT NULL, book BLOB NOT NULL);
CREATE TABLE alarms (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    plant TEXT NOT NULL,
    alarm TEXT NOT NULL UNIQUE,
    cause TEXT NOT NULL,
    state TEXT NOT NULL,
    active INTEGER NOT NULL,
    raised TEXT NOT NULL,
    body BLOB NOT NULL
);
CREATE INDEX alarms_by_plant ON alarms (plant);
CREATE INDEX alarms_by_state ON alarms (state);
-- The audit trail. A delivery target's outbox is the events after its cursor.
CREATE TABLE events (
    number INTEGER PRIMARY KEY AUTOINCREMENT, plant TEXT NOT NULL, alarm TEXT, body BLOB NOT NULL
);
CREATE INDEX events_by_plant ON events (plant);
CREATE INDEX events_by_alarm ON events (alarm);
CREATE TABLE cursors (target TEXT PRIMARY KEY, number INTEGER NOT NULL);
"""


def connect(path: Path) -> sqlite3.Connection:
    """A connection whose transactions are explicit. Each is used by one thread at a time."""
    return sqlite3.connect(path, isolation_level=None, check_same_thread=False)


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Open the database, or create it. A file that this version cannot use is left untouched."""
    try:
        connection = connect(path)
        try:
            _prepare(connection, path)
        except BaseException:
            connection.close()
            raise
    except sqlite3.Error as error:
        raise StartupError(f"cannot open the database {path}: {error}") from error
    return connection


def _prepare(connection: sqlite3.Connection, path: Path) -> None:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    (tables,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
    if tables and application != _APPLICATION_ID:
        raise StartupError(f"{path} is not a Loopwarden database; choose another data folder")
    if version > SCHEMA_VERSION:
        raise StartupError(
            f"{path} was written by a newer Loopwarden: its schema version is {version}, and this one "
            f"reads up to {SCHEMA_VERSION}; upgrade Loopwarden or choose another data folder"
        )
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")
    # On macOS a plain fsync stops at the drive's cache.
    connection.execute("PRAGMA fullfsync = ON")
    # Gives back the space that the write-ahead log took while readers kept it from being reused.
    connection.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")
    if not tables:
        connection.executescript(
            f"BEGIN; {_TABLES} PRAGMA application_id = {_APPLICATION_ID}; "
            f"PRAGMA user_version = {SCHEMA_VERSION}; COMMIT;"
        )
