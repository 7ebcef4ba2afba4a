"""Follows the stored events for each target, in order, and retries until they are taken."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress

import orjson

from ..alarms.manager import AlarmManager
from ..background import BackgroundTasks
from ..errors import ServiceError
from ..storage.alarm_interface import AlarmStore
from .failures import Undelivered
from .targets import Target

logger = logging.getLogger("loopwarden")

_FIRST_RETRY_SECONDS = 0.25
_LONGEST_RETRY_SECONDS = 30
_POLL_SECONDS = 0.25
_PAGE = 200

Backlogs = Callable[[], Awaitable[dict[str, int]]]
"""Returns, for each target, the number of events after its cursor."""


@asynccontextmanager
async def delivering(
    targets: Sequence[Target],
    store: AlarmStore,
    alarms: AlarmManager,
    tasks: BackgroundTasks,
    on_duty: Callable[[str], bool] | None = None,
) -> AsyncIterator[Backlogs]:
    """Enter it before any sample is taken, so that a new target misses nothing.

    In a cluster, `on_duty` tells whether a target is this node's to serve now.
    """
    workers = [
        _TargetWorker(target, store, await store.open_cursor(target.name), on_duty) for target in targets
    ]
    alarms.listeners += [worker.new_events for worker in workers]

    async def backlogs() -> dict[str, int]:
        return {each.name: await store.count_after(await store.open_cursor(each.name)) for each in targets}

    try:
        async with tasks.running("delivery", *(worker.run() for worker in workers)):
            yield backlogs
    finally:
        for target in targets:
            await target.sender.close()


class _TargetWorker:
    """The cursor moves only after a delivery, so a crash repeats events and loses none."""

    def __init__(
        self, target: Target, store: AlarmStore, cursor: int, on_duty: Callable[[str], bool] | None
    ) -> None:
        self.new_events = asyncio.Event()
        self._target, self._store, self._cursor = target, store, cursor
        self._on_duty = on_duty
        self._delay = 0.0

    async def run(self) -> None:
        while True:
            self.new_events.clear()
            try:
                if not await self._deliver_page():
                    with suppress(TimeoutError):  # Other nodes' events come without notice.
                        async with asyncio.timeout(None if self._on_duty is None else _POLL_SECONDS):
                            await self.new_events.wait()
            except Exception as error:
                self._delay = min(max(2 * self._delay, _FIRST_RETRY_SECONDS), _LONGEST_RETRY_SECONDS)
                logger.warning(
                    "Delivery to %r failed: %s; trying again in %g s",
                    self._target.name,
                    error,
                    self._delay,
                    exc_info=not isinstance(error, Undelivered | ServiceError),
                )
                await asyncio.sleep(self._delay)

    async def _deliver_page(self) -> bool:
        """False if nothing waits."""
        if self._on_duty is not None:
            if not self._on_duty(self._target.name):
                return False
            self._cursor = await self._store.open_cursor(self._target.name)  # Another node may have moved it.
        rows = await self._store.events_after(self._cursor, _PAGE)
        wanted = [row for row in rows if self._target.wants(orjson.loads(row.body))]
        sender = self._target.sender
        for start in range(0, len(wanted), sender.batch):
            batch = wanted[start : start + sender.batch]
            await sender.send([row.body for row in batch])
            await self._move_cursor(batch[-1].number)
            if self._delay:
                logger.info("Delivery to %r works again", self._target.name)
                self._delay = 0
        if rows and rows[-1].number != self._cursor:
            await self._move_cursor(rows[-1].number)
        return bool(rows)

    async def _move_cursor(self, number: int) -> None:
        self._cursor = number
        await self._store.move_cursor(self._target.name, number)
