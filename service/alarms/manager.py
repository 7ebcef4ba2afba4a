"""The alarms of the plants that a server owns: their state in memory, and the operations that change it."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from weakref import WeakValueDictionary

import orjson

from ...estimators import parse_plant
from ..background import BackgroundTasks
from ..errors import AlarmNotFound, InvalidRequest, Moving, PlantNotFound, ServiceError, quote
from ..storage.interface import Revision, Store
from ..timestamps import iso
from .queries import Lists
from .state import Alarm, Book, Outage
from .state_machine import Change

logger = logging.getLogger("loopwarden")

_TICK_SECONDS = 0.5
_RETRY_SECONDS = 5
_EMPTY = Book()


class Alarms:
    """Memory follows the store: a change shows only once it is committed."""

    def __init__(self, store: Store) -> None:
        self.listeners: list[asyncio.Event] = []
        """Each is set whenever events have been committed."""
        self.lists = Lists(store.alarms)
        self._store = store
        self._books: dict[str, Book] = {}
        self._doubted: set[str] = set()
        self._away: set[str] = set()
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    def of(self, plant_id: str) -> Book:
        """The plant's `active` alarms, `unacknowledged` count and `outages`, from memory. Read only."""
        return self._books.get(plant_id, _EMPTY)

    @asynccontextmanager
    async def running(self, tasks: BackgroundTasks) -> AsyncIterator[None]:
        """Let shelves expire."""
        async with tasks.running("ending shelves", self._keep_time()):
            yield

    def adopt(self, plant_id: str, stored: Revision | None) -> None:
        """Go on from what is stored."""
        self._doubted.discard(plant_id)
        self._away.discard(plant_id)
        if stored is None or stored.book is None:
            self._books.pop(plant_id, None)
        else:
            self._books[plant_id] = Book.of(stored)
        self._notify()

    async def release(self, plant_id: str) -> None:
        """The plant is another node's now."""
        async with self.turn(plant_id):
            self._books.pop(plant_id, None)
            self._away.add(plant_id)

    def turn(self, plant_id: str) -> asyncio.Lock:
        """It lasts as long as someone refers to it."""
        return self._turns.get(plant_id) or self._turns.setdefault(plant_id, asyncio.Lock())

    def changing(self, plant_id: str) -> AbstractAsyncContextManager[Change]:
        """For the holder of the plant's turn, who commits `change.write()` before leaving, or raises."""
        return _Changing(self, plant_id)

    async def delete(self, plant_id: str) -> bool:
        """End the plant's alarms, and remove it from the store; False if it is not there. Hold its turn."""
        async with self.changing(plant_id) as change:
            change.delete()
            self._doubted.add(plant_id)
            deleted = await self._store.delete(plant_id, change.events)
        self.adopt(plant_id, None)
        return deleted

    async def set_condition(self, plant_id: str, cause: str, active: bool) -> None:
        """Raise or end an alarm that no sample carries, such as `silent`. Saying it again changes nothing."""
        async with self._committing(plant_id) as change:
            if (cause in change.book.conditions) != active:
                change.set_condition(await self._revision(plant_id), cause, active)

    async def act(
        self, alarm_id: str, may_see: Callable[[str], bool], action: Callable[[Change, Alarm], None]
    ) -> Alarm:
        """Apply one of an operator's steps to an alarm, and return it as it is then."""
        plant_id = (await self.find(alarm_id, may_see)).plant
        async with self._committing(plant_id) as change:
            alarm = change.alarm(alarm_id, await self.find(alarm_id, may_see))
            action(change, alarm)
        return alarm

    async def find(self, alarm_id: str, may_see: Callable[[str], bool]) -> Alarm:
        stored = await self._store.alarms.alarm(alarm_id)
        if stored is None or not may_see((alarm := Alarm(**orjson.loads(stored))).plant):
            raise AlarmNotFound(alarm_id)
        return alarm

    async def outages(self, plant_id: str) -> list[Outage]:
        """What is out of service, of a plant that exists."""
        return Book.of(await self._current(plant_id)).outages

    async def set_service(
        self, plant_id: str, sensor: str | None, in_service: bool, by: str, comment: str | None
    ) -> list[Outage]:
        """Take a plant or one sensor out of service, or put it back. Returns all that is out then."""
        async with self._committing(plant_id) as change:
            revision = await self._revision(plant_id)
            if sensor is not None:
                await self._check_sensor(plant_id, revision, sensor)
            if in_service:
                change.put_back(revision, sensor, by, comment)
            else:
                change.take_out(sensor, by, comment)
        return change.book.outages

    @asynccontextmanager
    async def _committing(self, plant_id: str) -> AsyncIterator[Change]:
        async with self.turn(plant_id), self.changing(plant_id) as change:
            yield change
            if (write := change.write()) is not None:
                await self._store.alarms.commit(plant_id, write)

    def _notify(self) -> None:
        for listener in self.listeners:
            listener.set()

    async def _revision(self, plant_id: str) -> int:
        return (await self._current(plant_id)).number

    async def _current(self, plant_id: str) -> Revision:
        if (revision := await self._store.revision(plant_id)) is None:
            raise PlantNotFound(plant_id)
        return revision

    async def _check_sensor(self, plant_id: str, revision: int, sensor: str) -> None:
        if (document := await self._store.document(plant_id, revision)) is None:
            raise PlantNotFound(plant_id)
        names = (await asyncio.to_thread(parse_plant, orjson.loads(document))).outputs.names
        if sensor not in names:
            listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
            raise InvalidRequest(
                f"sensor: expected one of the plant's outputs ({listed}), got {quote(sensor)}"
            )

    async def _keep_time(self) -> None:
        while True:
            now = iso()
            try:
                for plant_id in [key for key, book in self._books.items() if _expired(book, now)]:
                    async with self._committing(plant_id) as change:
                        for alarm_id in _expired(change.book, now):
                            change.unshelve(change.alarm(alarm_id), None, None)
            except ServiceError as error:
                logger.error("A shelved alarm could not be brought back: %s", error.message)
                await asyncio.sleep(_RETRY_SECONDS)
            await asyncio.sleep(_TICK_SECONDS)


class _Changing:
    """Every block of samples passes through it, and a generator would cost more."""

    def __init__(self, alarms: Alarms, plant_id: str) -> None:
        self._alarms, self._id = alarms, plant_id

    async def __aenter__(self) -> Change:
        alarms, plant_id = self._alarms, self._id
        if plant_id in alarms._away:
            raise Moving
        if plant_id in alarms._doubted:
            alarms.adopt(plant_id, await alarms._store.revision(plant_id))
        self._change = Change(plant_id, alarms.of(plant_id))
        return self._change

    async def __aexit__(self, failure: type[BaseException] | None, *_: object) -> None:
        alarms, change = self._alarms, self._change
        if not change.edited:
            return
        if failure is not None:  # The write may have been made all the same.
            alarms._doubted.add(self._id)
            return
        alarms._books[self._id] = change.book
        if change.events:
            alarms._notify()


def _expired(book: Book, now: str) -> list[str]:
    return [alarm.id for alarm in book.live.values() if alarm.shelved_until and alarm.shelved_until <= now]
