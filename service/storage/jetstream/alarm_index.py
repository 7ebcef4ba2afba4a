"""A node's own index of the alarms' history, for the queries that a stream cannot answer."""

import asyncio
import sqlite3
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

from ...errors import StorageError
from ..alarm_queries import EXPIRED
from ..sqlite.schema import TABLES
from .entries import HistoryUpdate

T = TypeVar("T")

# Events are numbered from their entry's sequence number times this, so all nodes agree on the numbers.
# If an entry has more events than this, those of the next entries are numbered on from its last one.
_NUMBERS_AN_ENTRY = 64

_ORIGINS = "ALTER TABLE alarms ADD origin INTEGER; ALTER TABLE events ADD origin INTEGER;"
_ALARM = """
    INSERT INTO alarms (number, plant, changed, origin, alarm, cause, state, active, raised, body)
    VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (alarm) DO UPDATE SET changed = excluded.changed,
        cause = excluded.cause, state = excluded.state, active = excluded.active, body = excluded.body"""
_EVENT = "INSERT INTO events (number, plant, stored, origin, alarm, body) VALUES (?, ?, ?, ?, ?, ?)"
_FIRST_KEPT = """
    SELECT min(origin) FROM (
        SELECT origin FROM alarms WHERE plant = ?1 UNION ALL SELECT origin FROM events WHERE plant = ?1)"""


class Indexed(NamedTuple):
    plant: str
    seq: int
    origin: int
    """The sequence number of the first message that holds the update."""
    seconds: float
    history: HistoryUpdate


class AlarmIndex:
    """A temporary SQLite database with the embedded store's tables. A node builds it anew when it starts."""

    def __init__(self) -> None:
        self.last_event = 0
        self._last_alarm = 0
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="loopwarden-index")
        self._db = sqlite3.connect("", check_same_thread=False)
        self._db.executescript(TABLES + _ORIGINS)

    async def close(self) -> None:
        await asyncio.to_thread(self._thread.shutdown)
        self._db.close()

    async def query(self, sql: str, *parameters: object) -> list[Any]:
        return await self._run(lambda: self._db.execute(sql, parameters).fetchall())

    async def add(self, entries: Sequence[Indexed]) -> None:
        def add_all() -> None:
            alarm, event = self._last_alarm, self.last_event
            for plant, seq, origin, seconds, (alarms, events, deleted) in entries:
                if deleted:
                    self._db.execute("DELETE FROM alarms WHERE plant = ?", (plant,))
                alarm = self._insert(_ALARM, alarm, seq, [(plant, seconds, origin, *row) for row in alarms])
                event = self._insert(_EVENT, event, seq, [(plant, seconds, origin, *row) for row in events])
            self._last_alarm, self.last_event = alarm, event

        await self._run(add_all)

    async def expire(self, before: float, cursors: Iterable[int]) -> dict[str, int | None]:
        """Returns the plants that lost something, and the first message of each that is still needed."""

        def remove() -> dict[str, int | None]:
            self._db.execute("DELETE FROM cursors")
            self._db.executemany("INSERT INTO cursors VALUES ('slowest', ?)", sorted(zip(cursors))[:1])
            plants: Collection[str] = {
                plant
                for table, condition in EXPIRED.items()
                for (plant,) in self._db.execute(
                    f"DELETE FROM {table} WHERE {condition} AND ?2 IS NOT NULL RETURNING plant",
                    (before, '["slowest"]'),
                )
            }
            return {plant: self._db.execute(_FIRST_KEPT, (plant,)).fetchone()[0] for plant in plants}

        return await self._run(remove)

    def _insert(self, sql: str, last: int, seq: int, rows: Sequence[tuple[Any, ...]]) -> int:
        first = max(last + 1, seq * _NUMBERS_AN_ENTRY)
        self._db.executemany(sql, [(number, *row) for number, row in enumerate(rows, first)])
        return first + len(rows) - 1 if rows else last

    async def _run(self, work: Callable[[], T]) -> T:
        def transaction() -> T:
            with self._db:
                return work()

        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, transaction)
        except sqlite3.Error as error:
            raise StorageError(f"this node's temporary index of alarms failed: {error}") from error
