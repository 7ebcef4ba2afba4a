"""Reads alarms and their events, as pages of JSON or whole as CSV. It waits for no plant."""

import asyncio
import csv
import io
from collections.abc import AsyncIterator, Callable, Iterable
from dataclasses import asdict, fields
from typing import Any, Literal

import orjson

from .. import limits
from ..pipeline.result_formats import list_cell
from ..storage.alarm_interface import AlarmStore, Numbered, Selection
from .state import Alarm

Kind = Literal["alarms", "events"]

_OF_THE_ALARM = ("cause", "state", "first_t", "last_t", "duration", "suspects", "unfamiliar", "symptoms")
_COLUMNS = {
    "alarms": [field.name for field in fields(Alarm)],
    "events": ["id", "type", "time", "plant", "by", "comment", "sensor", "alarm", *_OF_THE_ALARM],
}
_NEWEST_KEY = f'"{fields(Alarm)[-1].name}":'.encode()  # In a string, the quotes would be escaped.
# Spreadsheets also take the full-width forms.
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


class AlarmReader:
    def __init__(self, store: AlarmStore) -> None:
        self._store = store

    async def page(self, kind: Kind, selection: Selection, before: int | None, limit: int) -> bytes:
        """The newest `limit` of them, and where the next page starts."""
        rows = await self._read(kind, selection, before, limit + 1)
        next_before = rows[limit - 1].number if len(rows) > limit else None
        return orjson.dumps({kind: _bodies(kind, rows[:limit]), "next_before": next_before})

    async def with_events(self, alarm: Alarm) -> bytes:
        """An alarm and its latest events, oldest first."""
        rows = await self._read("events", Selection(alarm=alarm.id), None, limits.PAGE_SIZE)
        return orjson.dumps(asdict(alarm) | {"events": _bodies("events", reversed(rows))})

    async def table(self, kind: Kind, selection: Selection, before: int | None) -> AsyncIterator[bytes]:
        """All of them, in chunks of CSV. A store that cannot be read fails before any chunk."""
        columns = _COLUMNS[kind]
        flatten: Callable[[dict[str, Any]], dict[str, Any]] = _flat_event if kind == "events" else dict

        def as_csv(rows: list[Numbered]) -> bytes:
            items = (flatten(orjson.loads(_with_current_keys(kind, row.body))) for row in rows)
            return _lines([_cell(column, item[column]) for column in columns] for item in items)

        async def chunks(rows: list[Numbered]) -> AsyncIterator[bytes]:
            # Without the byte-order mark, Excel does not read UTF-8.
            yield "\ufeff".encode() + _lines([columns])
            while rows:
                yield await asyncio.to_thread(as_csv, rows)
                rows = await self._read(kind, selection, rows[-1].number, limits.PAGE_SIZE)

        return chunks(await self._read(kind, selection, before, limits.PAGE_SIZE))

    async def _read(self, kind: Kind, selection: Selection, before: int | None, limit: int) -> list[Numbered]:
        read = self._store.newest_alarms if kind == "alarms" else self._store.newest_events
        return await read(selection, before, limit)


def _bodies(kind: Kind, rows: Iterable[Numbered]) -> list[orjson.Fragment]:
    return [orjson.Fragment(_with_current_keys(kind, row.body)) for row in rows]


def _with_current_keys(kind: Kind, body: bytes) -> bytes:
    """An alarm that an earlier version stored gets `null` for the keys that were added since."""
    if _NEWEST_KEY in body:
        return body
    stored = orjson.loads(body)
    if kind == "alarms":
        return orjson.dumps(Alarm.from_stored(stored))
    return orjson.dumps(stored | {"alarm": stored["alarm"] and Alarm.from_stored(stored["alarm"])})


def _flat_event(event: dict[str, Any]) -> dict[str, Any]:
    alarm = event["alarm"] or {}
    return event | {"alarm": alarm.get("id")} | {key: alarm.get(key) for key in _OF_THE_ALARM}


def _cell(column: str, value: object) -> object:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, list):
        return " ".join(value) if column == "techniques" else list_cell(value)
    if not isinstance(value, str):
        return value
    # Where the list separator is a semicolon, a spreadsheet starts a cell after each of these, quotes or not.
    cell, at_start = [], True
    for char in value:
        if at_start and char in _FORMULA_STARTS:
            cell.append("'")
        cell.append(char)
        at_start = char in ";\t\r\n" or (at_start and (char.isspace() or char == '"'))
    return "".join(cell)


def _lines(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
