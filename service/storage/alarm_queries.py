"""Queries on the tables `alarms` and `events`, which the embedded store and a node's index both have."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import orjson

from ..errors import StorageError
from .alarm_interface import Numbered, Selection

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

# The rows that have expired, given a time and the delivery targets. Alarms go first: they keep events alive.
EXPIRED = {
    "alarms": "state = 'normal' AND NOT active AND changed < ?1",
    "events": """
        stored < ?1 AND NOT EXISTS (SELECT 1 FROM alarms WHERE alarm = events.alarm) AND NOT EXISTS (
            SELECT 1 FROM cursors
            WHERE number < events.number AND target IN (SELECT value FROM json_each(?2)))""",
}


class AlarmQueries:
    """The reading half of an `AlarmStore`."""

    def __init__(
        self,
        query: Callable[..., Awaitable[list[Any]]],
        unsealed: Callable[[Any, str], bytes] = lambda body, what: body,
    ) -> None:
        """`unsealed` gives a body from what is stored, or raises `StorageError` about the thing it names."""
        self._query, self._unsealed = query, unsealed

    async def alarm(self, alarm: str) -> bytes | None:
        rows = await self._query("SELECT number, body FROM alarms WHERE alarm = ?", alarm)
        return self._numbered("alarms", *rows[0]).body if rows else None

    async def newest_alarms(self, selection: Selection, before: int | None, limit: int) -> list[Numbered]:
        return await self._newest("alarms", selection, before, limit)

    async def newest_events(self, selection: Selection, before: int | None, limit: int) -> list[Numbered]:
        return await self._newest("events", Selection(selection.plants, selection.alarm), before, limit)

    async def events_after(self, number: int, limit: int) -> list[Numbered]:
        sql = "SELECT number, body FROM events WHERE number > ? ORDER BY number LIMIT ?"
        events: list[Numbered] = []
        while not events and (rows := await self._query(sql, number, limit)):
            for number, body in rows:
                with suppress(StorageError):
                    events.append(self._numbered("events", number, body))
        return events

    async def count_after(self, number: int) -> int:
        return int((await self._query("SELECT count(*) FROM events WHERE number > ?", number))[0][0])

    async def _newest(
        self, table: str, selection: Selection, before: int | None, limit: int
    ) -> list[Numbered]:
        given = {**selection._asdict(), "before": before}
        given = {name: value for name, value in given.items() if value is not None}
        for name in given.keys() & {"plants", "states"}:
            given[name] = orjson.dumps(list(given[name])).decode()
        where = " AND ".join(_CONDITIONS[name] for name in given) or "1"
        sql = f"SELECT number, body FROM {table} WHERE {where} ORDER BY number DESC LIMIT ?"
        return [self._numbered(table, *row) for row in await self._query(sql, *given.values(), limit)]

    def _numbered(self, table: str, number: int, body: object) -> Numbered:
        return Numbered(number, self._unsealed(body, f"number {number} of the {table}"))
