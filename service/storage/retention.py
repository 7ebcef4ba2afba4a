"""Removes old data as the retention policy says, and logs how full the store is."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from ..background import BackgroundTasks
from ..errors import StorageError
from ..timestamps import iso
from .interface import Store, Usage
from .retention_policy import Policy, show_size

logger = logging.getLogger("loopwarden")

_DAY = 86_400
_PASS_SECONDS = 5
_SELDOM_SECONDS = 3600
_LOW_DISK_BYTES = 10**9
# A store over its size is cut to this share of it, in steps of a hundredth of the time that it spans.
# A step is short all the same, since a burst may have stored most of the bytes within minutes.
_FILL = 0.95
_SHORTEST_STEP_SECONDS, _LONGEST_STEP_SECONDS = 0.001, 120


class Retention:
    def __init__(self, store: Store, policy: Policy) -> None:
        self.policy = policy
        self.usage: Usage | None = None
        """As of the last pass."""
        self._store = store
        self._done: dict[str, float] = {}

    @asynccontextmanager
    async def running(self, tasks: BackgroundTasks) -> AsyncIterator[None]:
        """Enter it after delivery has opened its cursors, which hold back the events not yet delivered."""
        async with tasks.running("retention", self._run_periodically()):
            yield

    async def enforce(self) -> None:
        """One pass."""
        self._report(await self._measure())
        days, size, alarm_days = self.policy.days, self.policy.size, self.policy.alarm_days
        if days is not None:
            await self._store.expire(time.time() - days * _DAY)
        if alarm_days is not None and self._is_due("alarms"):
            await self._store.alarms.expire(time.time() - alarm_days * _DAY)
        usage = await self._measure()
        if size is not None and usage.bytes > size:
            await self._shrink(usage, size)

    async def _run_periodically(self) -> None:
        while True:
            try:
                await self.enforce()
            except Exception as error:
                if self._is_due("failure"):
                    defect = not isinstance(error, StorageError)
                    logger.error("Old history could not be removed: %s", error, exc_info=defect)
            await asyncio.sleep(_PASS_SECONDS)

    async def _shrink(self, usage: Usage, size: int) -> None:
        cut, began = None, time.time()
        while usage.bytes > _FILL * size and usage.oldest is not None and usage.oldest < began:
            step = (time.time() - usage.oldest) / 100
            cut = usage.oldest + min(max(step, _SHORTEST_STEP_SECONDS), _LONGEST_STEP_SECONDS)
            await self._store.expire(cut)
            oldest, usage = usage.oldest, await self._measure()
            if usage.oldest == oldest:  # In a cluster, it waits for another node's pass.
                return
        if cut is not None and self._is_due("size"):
            logger.warning(
                "The store reached --keep-size, so samples were removed before their age",
                extra={"limit": show_size(size), "stored_before": iso(cut)},
            )
        if usage.bytes > size and self._is_due("stuck"):
            logger.warning(
                "The store is over --keep-size, but holds only alarms and what a restart needs",
                extra={"limit": show_size(size), "size": show_size(usage.bytes)},
            )

    async def _measure(self) -> Usage:
        self.usage = await self._store.usage()
        return self.usage

    def _report(self, usage: Usage) -> None:
        fields = {"size": show_size(usage.bytes)}
        if usage.free is not None:
            fields["disk_free"] = show_size(usage.free)
        if usage.oldest is not None:
            fields["oldest"] = iso(usage.oldest)
        if self._is_due("usage"):
            logger.info("Storage", extra=fields)
        if usage.free is not None and usage.free < _LOW_DISK_BYTES and self._is_due("disk"):
            logger.warning("The disk is nearly full; make room, or lower --keep-size", extra=fields)

    def _is_due(self, chore: str) -> bool:
        """True the first time, and then once an hour."""
        if time.monotonic() - self._done.get(chore, -math.inf) < _SELDOM_SECONDS:
            return False
        self._done[chore] = time.monotonic()
        return True
