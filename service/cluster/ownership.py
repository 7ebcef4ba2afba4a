"""The plants that this node owns now: taking one over, and letting it go."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from weakref import WeakValueDictionary

from ..background import BackgroundTasks
from ..errors import Moving, ServiceError, StorageError
from ..ingest.manager import IngestManager
from ..sessions.fleet import Fleet
from ..storage.jetstream.store import JetStreamStore
from .membership import Membership

logger = logging.getLogger("loopwarden")

_AT_ONCE = 64
_RETRY_SECONDS = 1
_REVIEW_SECONDS = 60
"""Ownership is also checked this often: a node may create a plant just as it stops being its owner."""


class HeldPlants:
    """The store's `WriteRights`: a plant is held from its takeover, for as long as that same lease lasts."""

    def __init__(self, membership: Membership) -> None:
        self.terms: dict[str, int] = {}
        self.lost = asyncio.Event()
        self._membership = membership

    def holds(self, plant: str) -> bool:
        return self.terms.get(plant) == self._membership.term and self._membership.holds_lease

    def check(self) -> None:
        if self._membership.failure or not self._membership.holds_lease:
            raise StorageError(self._membership.failure or "this node has not yet joined the cluster")

    def lose(self, plant: str) -> None:
        if plant in self.terms:
            self.terms[plant] = -1
            self.lost.set()


class Ownership:
    """All that a node remembers of a plant is dropped when it goes, and read anew when it comes."""

    def __init__(
        self,
        membership: Membership,
        held: HeldPlants,
        store: JetStreamStore,
        fleet: Fleet,
        ingest: IngestManager,
    ) -> None:
        self._membership, self._held = membership, held
        self._store, self._fleet, self._ingest = store, fleet, ingest
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def take(self, plant: str, create: bool = False) -> None:
        """Be the plant's writer, if it exists or is about to. The caller has found this node its owner."""
        async with self._locks.setdefault(plant, asyncio.Lock()):
            if self._held.holds(plant):
                return
            await self._release(plant)
            self._membership.require_lease()
            if self._fleet.stopping or not self._membership.owns(plant):
                raise Moving
            if not create and await self._store.revision(plant) is None:
                return self._fleet.adopt(plant, None)
            self._held.terms[plant] = self._membership.term
            try:
                revision = await self._store.claim(plant)
            except BaseException:
                self._held.lose(plant)
                raise
            self._fleet.adopt(plant, revision)
            if revision is not None:
                self._ingest.adopt(revision)

    @asynccontextmanager
    async def following(self, tasks: BackgroundTasks) -> AsyncIterator[None]:
        """Take over plants even without a request: only an owner notices silence or ends a shelf."""
        async with tasks.running("taking plants over", self._follow()):
            yield

    async def _follow(self) -> None:
        while not self._fleet.stopping:
            signals = [self._membership.changed, self._held.lost]
            self._held.lost.clear()
            try:
                await self._review()
            except ServiceError as error:
                logger.warning("Not every plant could be taken over: %s", error.message)
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            waits = [asyncio.create_task(signal.wait()) for signal in signals]
            try:
                await asyncio.wait(waits, timeout=_REVIEW_SECONDS, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for wait in waits:
                    wait.cancel()

    async def _review(self) -> None:
        if self._held.terms and self._membership.holds_lease:
            with suppress(ServiceError):  # A failed write may be the first sign of a new owner.
                await self._membership.refresh()
        await _for_each([plant for plant in self._held.terms if not self._keeps(plant)], self._let_go)
        if self._membership.holds_lease:
            unheld = [plant for plant in await self._store.reader.names() if not self._held.holds(plant)]
            await _for_each(list(filter(self._membership.owns, unheld)), self.take)

    def _keeps(self, plant: str) -> bool:
        return self._held.holds(plant) and self._membership.owns(plant)

    async def _let_go(self, plant: str) -> None:
        async with self._locks.setdefault(plant, asyncio.Lock()):
            if not self._keeps(plant):
                await self._release(plant)

    async def _release(self, plant: str) -> None:
        """Samples that wait are still answered, if the plant is still held."""
        if plant in self._held.terms:
            self._ingest.release(plant)
            await self._fleet.release(plant)
            del self._held.terms[plant]
            self._store.release(plant)


async def _for_each(plants: list[str], work: Callable[[str], Awaitable[None]]) -> None:
    """One plant's failure holds up no other."""
    failures = []
    for start in range(0, len(plants), _AT_ONCE):
        outcomes = await asyncio.gather(*map(work, plants[start : start + _AT_ONCE]), return_exceptions=True)
        failures += [outcome for outcome in outcomes if outcome is not None]
    if failures:
        raise failures[0]
