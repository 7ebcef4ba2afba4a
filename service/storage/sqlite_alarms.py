"""The alarms' part of the embedded store."""

import sqlite3
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import orjson

from ..errors import StorageError
from .alarm_interface import AlarmWrite, EventRow, Numbered, Selection
from .writer import Writer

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


class SqliteAlarms:
    """An `AlarmStore`."""

    def __init__(self, writer: Writer, query: Callable[..., Awaitable[list[Any]]]) -> None:
        self._writer, self._query = writer, query

    async def commit(self, plant: str, write: AlarmWrite) -> None:
        await self._writer.write(lambda db: write_alarms(db, plant, write))

    async def books(self, plant: str | None = None) -> dict[str, bytes]:
        return dict(
            await self._query("SELECT plant, book FROM books WHERE plant = coalesce(?, plant)", plant)
        )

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
        def apply(db: sqlite3.Connection) -> int:
            db.execute(
                "INSERT OR IGNORE INTO cursors SELECT ?, coalesce(max(number), 0) FROM events", (target,)
            )
            return int(db.execute("SELECT number FROM cursors WHERE target = ?", (target,)).fetchone()[0])

        return await self._writer.write(apply)

    async def move_cursor(self, target: str, number: int) -> None:
        sql = "UPDATE cursors SET number = ? WHERE target = ?"
        await self._writer.write(lambda db: db.execute(sql, (number, target)).rowcount)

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


def write_alarms(db: sqlite3.Connection, plant: str, write: AlarmWrite | None) -> None:
    """Part of the caller's transaction."""
    if write is None:
        return
    stored = db.execute("SELECT version FROM books WHERE plant = ?", (plant,)).fetchone()
    if write.version != (stored[0] if stored else 0) + 1:
        raise StorageError(f"the stored alarms of {plant!r} have changed under this server")
    db.execute("INSERT OR REPLACE INTO books VALUES (?, ?, ?)", (plant, write.version, write.book))
    db.executemany(
        "INSERT INTO alarms (plant, alarm, cause, state, active, raised, body) VALUES (?, ?, ?, ?, ?, ?, ?) "
        "ON CONFLICT (alarm) DO UPDATE SET "
        "cause = excluded.cause, state = excluded.state, active = excluded.active, body = excluded.body",
        [(plant, *alarm) for alarm in write.alarms],
    )
    _add_events(db, plant, write.events)


def remove_alarms(db: sqlite3.Connection, plant: str, last_events: Sequence[EventRow]) -> None:
    """The events stay: deleting a plant must neither clear the audit trail nor stop a delivery."""
    db.execute("DELETE FROM books WHERE plant = ?", (plant,))
    db.execute("DELETE FROM alarms WHERE plant = ?", (plant,))
    _add_events(db, plant, last_events)


def _add_events(db: sqlite3.Connection, plant: str, events: Sequence[EventRow]) -> None:
    if events:
        rows = [(plant, *event) for event in events]
        db.executemany("INSERT INTO events (plant, alarm, body) VALUES (?, ?, ?)", rows)
