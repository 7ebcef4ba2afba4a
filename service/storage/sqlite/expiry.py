"""Removes old records from the embedded store, in short transactions between other commits."""

import asyncio
import shutil
import sqlite3

from ...errors import StorageError
from ..interface import Usage, timestamp
from .database import Database

TRANSACTION_ROWS = 2048

# The first step of the log `r` that must be kept. The last record that a snapshot covers stays too, so the
# latest result always does. It never falls, so what a reader finds below it is safe to delete later.
_NEEDED = "iif(r.live, coalesce((SELECT last_k FROM snapshots WHERE log = r.log), 0), 1 << 62)"

# A log is cut at its first young record, so that it has no hole even if the clock was once set back.
_CUTS = f"""
    SELECT log, max(k) FROM (
        SELECT log, k FROM revisions AS r CROSS JOIN records USING (log)
        WHERE r.log >= ?1 AND k < min({_NEEDED}, coalesce((
            SELECT k FROM (SELECT k, stored FROM records WHERE log = r.log AND k < {_NEEDED}
                           ORDER BY k LIMIT ?3)
            WHERE stored >= ?2 LIMIT 1), 1 << 62))
        ORDER BY r.log, k LIMIT ?3)
    GROUP BY log ORDER BY log"""

_EMPTIED = """
    SELECT log FROM revisions AS r
    WHERE NOT live AND (expired OR opened < ?) AND NOT EXISTS (SELECT 1 FROM records WHERE log = r.log)"""

_USAGE = f"""
    SELECT (page_count - freelist_count) * page_size, (
        SELECT min((SELECT stored FROM records WHERE log = r.log AND k < {_NEEDED} ORDER BY k LIMIT 1))
        FROM revisions AS r)
    FROM pragma_page_count, pragma_freelist_count, pragma_page_size"""


async def usage(database: Database) -> Usage:
    [(used, oldest)] = await database.query(_USAGE)
    try:
        disk = await asyncio.to_thread(shutil.disk_usage, database.folder)
    except OSError as error:
        raise StorageError(f"the data folder cannot be read: {error.strerror}") from error
    return Usage(used, oldest, disk.free)


async def expire(database: Database, before: float) -> None:
    log = 0
    while cuts := await database.query(_CUTS, log, before, TRANSACTION_ROWS):
        await database.writer.insert({"cuts": cuts})
        log = cuts[-1][0]
    for (log,) in await database.query(_EMPTIED, timestamp(max(before, 0))):
        await _purge(database, log)
    await purge_deleted(database)


async def purge_deleted(database: Database) -> None:
    """Remove the rows of deleted plants, with any that a crash has left."""
    for (log,) in await database.query("SELECT log FROM revisions WHERE plant IS NULL"):
        await _purge(database, log)


async def _purge(database: Database, log: int) -> None:
    def remove_some(db: sqlite3.Connection) -> bool:
        sql = "DELETE FROM records WHERE rowid IN (SELECT rowid FROM records WHERE log = ? LIMIT ?)"
        if db.execute(sql, (log, TRANSACTION_ROWS)).rowcount == TRANSACTION_ROWS:
            return True
        for table in ("snapshots", "documents", "revisions"):
            db.execute(f"DELETE FROM {table} WHERE log = ?", (log,))
        return False

    while await database.writer.write(remove_some):
        pass
