"""The alarms' part of the embedded store."""

import sqlite3
import time
from collections.abc import Sequence
from functools import partial

import orjson

from .alarm_interface import AlarmWrite, EventRow, Numbered, Selection
from .batches import Batch, execute, statements
from .checksums import seal
from .database import Database
from .sqlite_expiry import TRANSACTION_ROWS

_CONDITIONS = {
    "plants": "plant IN (SELECT value FROM json_each(?))",
    "alarm": "alarm = ?",
    "states": "state IN (SELECT value FROM json_each(?))",
    "cause": "cause = ?",
    "active": "active = ?",
    "since": "raised >= ?",
    "until": "raised < ?",
    "before": "number < ?",
}

_NEW_CURSOR = """
    INSERT OR IGNORE INTO cursors
    SELECT ?, coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'events'"""
# Which rows may go, given the time and the delivery targets. Alarms come first, as they hold their events.
_EXPIRED = {
    "alarms": "state = 'normal' AND NOT active AND changed < ?1",
    "events": """
        stored < ?1 AND NOT EXISTS (SELECT 1 FROM alarms WHERE alarm = events.alarm) AND NOT EXISTS (
            SELECT 1 FROM cursors
            WHERE number < events.number AND target IN (SELECT value FROM json_each(?2)))""",
}


class SqliteAlarms:
    """An `AlarmStore`."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._writer, self._query = database.writer, database.query
        self._targets: set[str] = set()

    async def commit(self, plant: str, write: AlarmWrite) -> None:
        await self._writer.insert(alarm_batch(plant, write))

    async def books(self, plant: str | None = None) -> dict[str, bytes]:
        if plant is None:
            rows = await self._query("SELECT plant, book FROM books")
        else:
            rows = await self._query("SELECT plant, book FROM books WHERE plant = ?", plant)
        return {key: self._database.unsealed(book, f"the alarms' state of {key!r}") for key, book in rows}

    async def alarm(self, alarm: str) -> bytes | None:
        rows = await self._query("SELECT body FROM alarms WHERE alarm = ?", alarm)
        return bytes(rows[0][0]) if rows else None

    async def newest_alarms(self, selection: Selection, before: int | None, limit: int) -> list[Numbered]:
        return await self._newest("alarms", selection, before, limit)

    async def newest_events(self, selection: Selection, before: int | None, limit: int) -> list[Numbered]:
        return await self._newest("events", Selection(selection.plants, selection.alarm), before, limit)

    async def events_after(self, number: int, limit: int) -> list[Numbered]:
        sql = "SELECT number, body FROM events WHERE number > ? ORDER BY number LIMIT ?"
        return [Numbered(*row) for row in await self._query(sql, number, limit)]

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
        for table in _EXPIRED:
            await self._expire(table, before, orjson.dumps(list(self._targets)).decode())

    async def _expire(self, table: str, before: float, targets: str) -> None:
        # A reader searches, so that the writer never scans. The writer asks again, as a row may have changed.
        rows = f"FROM {table} WHERE {_EXPIRED[table]}"
        search = f"SELECT number {rows} AND number > ?3 ORDER BY number LIMIT {TRANSACTION_ROWS}"
        delete = f"DELETE {rows} AND number IN (SELECT value FROM json_each(?3))"
        last = 0
        while numbers := [number for (number,) in await self._query(search, before, targets, last)]:
            parameters = (before, targets, orjson.dumps(numbers).decode())
            await self._writer.write(partial(execute, prepared=[(delete, parameters)]))
            last = numbers[-1]

    async def _newest(
        self, table: str, selection: Selection, before: int | None, limit: int
    ) -> list[Numbered]:
        given = {**selection._asdict(), "before": before}
        given = {name: value for name, value in given.items() if value is not None}
        for name in given.keys() & {"plants", "states"}:
            given[name] = orjson.dumps(list(given[name])).decode()
        where = " AND ".join(_CONDITIONS[name] for name in given) or "1"
        sql = f"SELECT number, body FROM {table} WHERE {where} ORDER BY number DESC LIMIT ?"
        return [Numbered(*row) for row in await self._query(sql, *given.values(), limit)]


def alarm_batch(plant: str, write: AlarmWrite) -> Batch:
    now = time.time()
    return {
        "new_books": [(plant, write.version, seal(write.book))],
        "new_alarms": [(plant, now, *alarm) for alarm in write.alarms],
        "new_events": [(plant, now, *event) for event in write.events],
    }


def remove_alarms(db: sqlite3.Connection, plant: str, last_events: Sequence[EventRow]) -> None:
    """The events stay: deleting a plant must neither clear the audit trail nor stop a delivery."""
    db.execute("DELETE FROM books WHERE plant = ?", (plant,))
    db.execute("DELETE FROM alarms WHERE plant = ?", (plant,))
    execute(db, statements([{"new_events": [(plant, time.time(), *event) for event in last_events]}]))
