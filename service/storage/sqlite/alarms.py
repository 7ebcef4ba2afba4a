"""The alarms' part of the embedded store."""

import sqlite3
import time
from collections.abc import Sequence
from functools import partial

import orjson

from ..alarm_interface import AlarmWrite, EventRow
from ..alarm_queries import EXPIRED, AlarmQueries
from ..checksums import seal
from .bulk_insert_views import Batch, Row, execute, statements
from .database import Database
from .expiry import TRANSACTION_ROWS

_NEW_CURSOR = """
    INSERT OR IGNORE INTO cursors
    SELECT ?, coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'events'"""


class SqliteAlarms(AlarmQueries):
    """An `AlarmStore`."""

    def __init__(self, database: Database) -> None:
        super().__init__(database.query, database.unsealed)
        self._writer = database.writer
        self._targets: set[str] = set()

    async def commit(self, plant: str, write: AlarmWrite) -> None:
        await self._writer.insert(alarm_batch(plant, write))

    async def open_cursor(self, target: str) -> int:
        self._targets.add(target)
        # A known target needs no write, so that a server starts on a full disk.
        while not (rows := await self._query("SELECT number FROM cursors WHERE target = ?", target)):
            await self._writer.write(lambda db: db.execute(_NEW_CURSOR, (target,)).rowcount)
        return int(rows[0][0])

    async def move_cursor(self, target: str, number: int) -> None:
        sql = "UPDATE cursors SET number = ? WHERE target = ?"
        await self._writer.write(lambda db: db.execute(sql, (number, target)).rowcount)

    async def expire(self, before: float) -> None:
        for table in EXPIRED:
            await self._expire(table, before, orjson.dumps(list(self._targets)).decode())

    async def _expire(self, table: str, before: float, targets: str) -> None:
        # Search in a reader, so that the writer never scans. The delete checks again, as a row may change.
        rows = f"FROM {table} WHERE {EXPIRED[table]}"
        search = f"SELECT number {rows} AND number > ?3 ORDER BY number LIMIT {TRANSACTION_ROWS}"
        delete = f"DELETE {rows} AND number IN (SELECT value FROM json_each(?3))"
        last = 0
        while numbers := [number for (number,) in await self._query(search, before, targets, last)]:
            parameters = (before, targets, orjson.dumps(numbers).decode())
            await self._writer.write(partial(execute, prepared=[(delete, parameters)]))
            last = numbers[-1]


def alarm_batch(plant: str, write: AlarmWrite) -> Batch:
    now = time.time()
    return {
        "new_books": [(plant, write.version, seal(write.alarm_state))],
        "new_alarms": [(plant, now, *alarm[:-1], seal(alarm.body)) for alarm in write.alarms],
        "new_events": _event_rows(plant, write.events),
    }


def remove_alarms(db: sqlite3.Connection, plant: str, last_events: Sequence[EventRow]) -> None:
    """The events stay: deleting a plant must neither clear the audit trail nor stop a delivery."""
    db.execute("DELETE FROM books WHERE plant = ?", (plant,))
    db.execute("DELETE FROM alarms WHERE plant = ?", (plant,))
    execute(db, statements([{"new_events": _event_rows(plant, last_events)}]))


def _event_rows(plant: str, events: Sequence[EventRow]) -> list[Row]:
    return [(plant, time.time(), event.alarm, seal(event.body)) for event in events]
