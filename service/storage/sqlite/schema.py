"""The database file's format."""

DATABASE_NAME = "loopwarden.db"
JOURNAL_NAME = "loopwarden.samples"  # Only version 0.1.0 wrote it; see old_journal.py.
SCHEMA_VERSION = 1
APPLICATION_ID = int.from_bytes(b"LPWD")

# `stored` and `changed` are epoch seconds by the server's clock. A document, a snapshot, a feed's state,
# an alarm state (in `books`), and the body of an alarm or an event each end in their checksum.
TABLES = """
CREATE TABLE revisions (
    log INTEGER PRIMARY KEY AUTOINCREMENT,
    plant TEXT,  -- NULL from a plant's deletion until its records are gone
    revision INTEGER NOT NULL,
    opened TEXT NOT NULL,
    live INTEGER NOT NULL DEFAULT 1,  -- it is the plant's current revision
    samples INTEGER NOT NULL DEFAULT 0,  -- expired ones included
    next_k INTEGER,
    data_time REAL,
    expired INTEGER NOT NULL DEFAULT 0,  -- the start of its log is gone
    UNIQUE (plant, revision)
);
CREATE UNIQUE INDEX live_revisions ON revisions (plant) WHERE live;
-- Apart from revisions, whose row is written again by every append.
CREATE TABLE documents (log INTEGER PRIMARY KEY, document BLOB NOT NULL);
CREATE TABLE snapshots (
    log INTEGER PRIMARY KEY, last_k INTEGER NOT NULL, samples INTEGER NOT NULL, snapshot BLOB NOT NULL
);
CREATE TABLE feeds (plant TEXT NOT NULL, name TEXT NOT NULL, state BLOB NOT NULL, PRIMARY KEY (plant, name));
-- A row at or past its revision's next_k is only staged, and is not part of the log.
CREATE TABLE records (
    log INTEGER NOT NULL,
    k INTEGER NOT NULL,
    stored REAL NOT NULL,
    seconds REAL,
    checksum INTEGER NOT NULL,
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
    changed REAL NOT NULL,
    body BLOB NOT NULL
);
CREATE INDEX alarms_by_plant ON alarms (plant);
CREATE INDEX alarms_by_state ON alarms (state);
-- The audit trail. A delivery target's outbox is the events after its cursor.
CREATE TABLE events (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    plant TEXT NOT NULL,
    alarm TEXT,
    stored REAL NOT NULL,
    body BLOB NOT NULL
);
CREATE INDEX events_by_plant ON events (plant);
CREATE INDEX events_by_alarm ON events (alarm);
CREATE TABLE cursors (target TEXT PRIMARY KEY, number INTEGER NOT NULL);
-- Written only to learn whether the disk takes writes.
CREATE TABLE probe (id INTEGER PRIMARY KEY, filler BLOB NOT NULL);
"""
