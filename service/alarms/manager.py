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
from .queries import AlarmReader
from .state import Alarm, Outage, PlantAlarmState
from .state_machine import AlarmTransaction

logger = logging.getLogger("loopwarden")

_TICK_SECONDS = 0.5
_RETRY_SECONDS = 5
_EMPTY = PlantAlarmState()


class AlarmManager:
    """Memory follows the store: a change shows only once it is committed."""

    def __init__(self, store: Store) -> None:
        self.listeners: list[asyncio.Event] = []
        """Each is set whenever events have been committed."""
        self.reader = AlarmReader(store.alarms)
        self._store = store
        self._states: dict[str, PlantAlarmState] = {}
        self._maybe_stale: set[str] = set()
        self._released: set[str] = set()
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    def of(self, plant_id: str) -> PlantAlarmState:
        """The plant's `active` alarms, `unacknowledged` count and `outages`, from memory. Read only."""
        return self._states.get(plant_id, _EMPTY)

    @asynccontextmanager
    async def running(self, tasks: BackgroundTasks) -> AsyncIterator[None]:
        """Let shelves and outages expire."""
        async with tasks.running("ending shelves", self._run_periodically()):
            yield

    def adopt(self, plant_id: str, stored: Revision | None) -> None:
        """Load the plant's alarm state from its stored revision."""
        self._maybe_stale.discard(plant_id)
        self._released.discard(plant_id)
        if stored is None or stored.alarm_state is None:
            self._states.pop(plant_id, None)
        else:
            self._states[plant_id] = PlantAlarmState.of(stored)
        self._notify()

    async def release(self, plant_id: str) -> None:
        """The plant is another node's now."""
        async with self.lock(plant_id):
            self._states.pop(plant_id, None)
            self._released.add(plant_id)

    def lock(self, plant_id: str) -> asyncio.Lock:
        """The lock on all writes to a plant. It is kept only while someone holds a reference to it."""
        return self._locks.get(plant_id) or self._locks.setdefault(plant_id, asyncio.Lock())

    def transaction(self, plant_id: str) -> AbstractAsyncContextManager[AlarmTransaction]:
        """The caller must hold the plant's lock, and either commit `transaction.write()` or raise."""
        return _TransactionContext(self, plant_id)

    async def delete(self, plant_id: str) -> bool:
        """End the plant's alarms, and remove it from the store; False if it is not there. Needs its lock."""
        async with self.transaction(plant_id) as transaction:
            transaction.delete()
            self._maybe_stale.add(plant_id)
            deleted = await self._store.delete(plant_id, transaction.events)
        self.adopt(plant_id, None)
        return deleted

    async def set_condition(self, plant_id: str, cause: str, active: bool) -> None:
        """Raise or end an alarm that no sample carries, such as `silent`. Saying it again changes nothing."""
        async with self._committing(plant_id) as transaction:
            if (cause in transaction.alarm_state.conditions) != active:
                transaction.set_condition(await self._revision(plant_id), cause, active)

    async def act(
        self, alarm_id: str, may_see: Callable[[str], bool], action: Callable[[AlarmTransaction, Alarm], None]
    ) -> Alarm:
        """Apply one of an operator's steps to an alarm, and return it as it is then."""
        plant_id = (await self.find(alarm_id, may_see)).plant
        async with self._committing(plant_id) as transaction:
            alarm = transaction.alarm(alarm_id, await self.find(alarm_id, may_see))
            action(transaction, alarm)
        return alarm

    async def find(self, alarm_id: str, may_see: Callable[[str], bool]) -> Alarm:
        stored = await self._store.alarms.alarm(alarm_id)
        if stored is None or not may_see((alarm := Alarm.from_stored(orjson.loads(stored))).plant):
            raise AlarmNotFound(alarm_id)
        return alarm

    async def outages(self, plant_id: str) -> list[Outage]:
        """What is out of service, of a plant that exists."""
        return PlantAlarmState.of(await self._current(plant_id)).outages

    async def set_service(
        self,
        plant_id: str,
        sensor: str | None,
        in_service: bool,
        by: str,
        comment: str | None,
        seconds: float | None = None,
    ) -> list[Outage]:
        """Take a plant or one sensor out of service, or put it back. Returns all that is out then."""
        async with self._committing(plant_id) as transaction:
            revision = await self._revision(plant_id)
            if sensor is not None:
                await self._check_sensor(plant_id, revision, sensor)
            if in_service:
                transaction.put_back(revision, sensor, by, comment)
            else:
                transaction.take_out(sensor, by, comment, seconds)
        return transaction.alarm_state.outages

    @asynccontextmanager
    async def _committing(self, plant_id: str) -> AsyncIterator[AlarmTransaction]:
        async with self.lock(plant_id), self.transaction(plant_id) as transaction:
            yield transaction
            if (write := transaction.write()) is not None:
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

    async def _run_periodically(self) -> None:
        while True:
            now = iso()
            try:
                for plant_id in [
                    key
                    for key, alarm_state in self._states.items()
                    if _expired(alarm_state, now) or _ended(alarm_state, now)
                ]:
                    async with self._committing(plant_id) as transaction:
                        for alarm_id in _expired(transaction.alarm_state, now):
                            transaction.unshelve(transaction.alarm(alarm_id), None, None)
                        for sensor in _ended(transaction.alarm_state, now):
                            revision = await self._revision(plant_id)
                            transaction.put_back(revision, sensor, None, "its time out of service is over")
            except ServiceError as error:
                logger.error("A shelf or an outage could not be ended: %s", error.message)
                await asyncio.sleep(_RETRY_SECONDS)
            await asyncio.sleep(_TICK_SECONDS)


class _TransactionContext:
    """A class rather than a generator, which would cost more, since every batch of samples enters it."""

    def __init__(self, alarms: AlarmManager, plant_id: str) -> None:
        self._alarms, self._id = alarms, plant_id

    async def __aenter__(self) -> AlarmTransaction:
        alarms, plant_id = self._alarms, self._id
        if plant_id in alarms._released:
            raise Moving
        if plant_id in alarms._maybe_stale:
            alarms.adopt(plant_id, await alarms._store.revision(plant_id))
        self._transaction = AlarmTransaction(plant_id, alarms.of(plant_id))
        return self._transaction

    async def __aexit__(self, failure: type[BaseException] | None, *_: object) -> None:
        alarms, transaction = self._alarms, self._transaction
        if not transaction.edited:
            return
        if failure is not None:  # The write may have been made all the same.
            alarms._maybe_stale.add(self._id)
            return
        alarms._states[self._id] = transaction.alarm_state
        if transaction.events:
            alarms._notify()


def _expired(alarm_state: PlantAlarmState, now: str) -> list[str]:
    return [
        alarm.id for alarm in alarm_state.live.values() if alarm.shelved_until and alarm.shelved_until <= now
    ]


def _ended(alarm_state: PlantAlarmState, now: str) -> list[str | None]:
    return [outage.sensor for outage in alarm_state.outages if outage.until and outage.until <= now]
