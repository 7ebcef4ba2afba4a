"""The plants that a server owns: the operations that change them, by plant id."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from weakref import WeakValueDictionary

from ...estimators.errors import DocumentError
from ...estimators.parsing.yaml_json import parse_document
from .. import limits
from ..alarms.manager import AlarmManager
from ..errors import (
    InvalidPlant,
    InvalidRequest,
    Moving,
    PlantNotFound,
    ServiceError,
    Stopping,
    TooManyPlants,
    Unavailable,
    quote,
)
from ..pipeline.pipeline import Pipeline
from ..storage.interface import Revision, Store
from .memory_budget import MemoryBudget
from .recovery import build_pipeline
from .request_batch import OrderedSource
from .session import Session

# Safe as it stands in a URL, a file name, a metric's label or a message broker's subject.
PLANT_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")

InstallPlant = Callable[[str, Pipeline], Awaitable[int]]
"""Creates or replaces the plant with this id, and returns its revision."""
LoadPlants = Callable[[InstallPlant], Awaitable[None]]
"""Installs the plants that a server starts with, through the function that it is given."""


def check_plant_id(plant_id: str) -> str:
    if not PLANT_ID.fullmatch(plant_id):
        raise InvalidRequest(
            "a plant id is 1 to 64 ASCII letters, digits, '-' and '_', starting with a letter or digit; "
            f"got {quote(plant_id)}"
        )
    return plant_id


class Fleet:
    """Finds each plant's session. A stored plant costs no memory until it is first used."""

    def __init__(self, store: Store, most: int = limits.PLANTS) -> None:
        self.ready = asyncio.Event()
        """Set once the estimators are compiled. Work that needs them waits for it."""
        self.stopping = False
        self.budget = MemoryBudget()
        self.alarms = AlarmManager(store)
        self._store, self._most = store, most
        self._ids: set[str] = set()
        self._released: set[str] = set()
        self._cached: dict[str, Session] = {}
        # While a socket or a request still holds the session of a deleted plant, that same session must
        # serve the id if it is created again; else the plant would have two writers.
        self._referenced: WeakValueDictionary[str, Session] = WeakValueDictionary()

    def __len__(self) -> int:
        return len(self._ids)

    def adopt(self, plant_id: str, stored: Revision | None) -> None:
        """Own the plant from now on, or its id if there is no such plant."""
        self._released.discard(plant_id)
        self.alarms.adopt(plant_id, stored)
        if stored is not None:
            self._ids.add(plant_id)

    async def release(self, plant_id: str) -> None:
        """Answer the samples that wait, and forget the plant: it is another node's now."""
        self._released.add(plant_id)
        self._ids.discard(plant_id)
        self._cached.pop(plant_id, None)
        if (session := self._referenced.pop(plant_id, None)) is not None:
            await session.close(Moving())
        await self.alarms.release(plant_id)

    async def put(self, plant_id: str, text: bytes, replace: bool) -> tuple[Revision, bool]:
        """Create or replace a plant from YAML or JSON. Also tells whether the plant is new."""
        check_plant_id(plant_id)
        await self.ready.wait()
        async with self.budget.large_batches:
            pipeline = await asyncio.to_thread(_read_plant, text)
        return await self.install(plant_id, pipeline, replace)

    async def install(self, plant_id: str, pipeline: Pipeline, replace: bool) -> tuple[Revision, bool]:
        """Like `put`, for a plant file that has been parsed. It does not wait until the server is ready."""
        session = self._session_for(plant_id)
        with self._reserving(plant_id):
            outcome = await session.put(pipeline, replace)
        self._keep(plant_id, session)
        return outcome

    async def reset(self, plant_id: str) -> Revision:
        return await self._session_for(plant_id).reset()

    async def delete(self, plant_id: str) -> None:
        await self._session_for(plant_id).delete()
        self._cached.pop(plant_id, None)
        self._ids.discard(plant_id)

    async def send(self, plant_id: str, body: bytes) -> bytes:
        """Take a sample or a list, and return the results as JSON once they are durable."""
        outcome = await (await self.session(plant_id)).submit(body, OrderedSource())
        if isinstance(outcome, ServiceError):
            raise outcome
        return outcome

    async def session(self, plant_id: str) -> Session:
        """The session of a plant that exists."""
        await self.ready.wait()
        if plant_id in self._cached and not self.stopping:
            return self._cached[plant_id]
        session = self._session_for(plant_id)
        if await self._store.revision(plant_id) is None:
            raise PlantNotFound(plant_id)
        if not self._keep(plant_id, session):
            raise Unavailable(session.closed.result().message)
        return session

    def sessions(self) -> list[tuple[str, Session]]:
        """The plants that have been used since the start, by id."""
        return list(self._cached.items())

    async def drain(self) -> None:
        """Take no more work, and wait until every sample that was submitted is answered."""
        self.stopping = True
        await asyncio.gather(*(session.close(Stopping()) for session in list(self._referenced.values())))

    @contextmanager
    def _reserving(self, plant_id: str) -> Iterator[None]:
        """Count the plant before it is created, so that creations side by side cannot pass the limit."""
        is_new = plant_id not in self._ids
        if is_new and len(self._ids) >= self._most:
            raise TooManyPlants(
                f"the server has its limit of {self._most} plants; delete one, or raise --max-plants"
            )
        self._ids.add(plant_id)
        try:
            yield
        except BaseException:
            if is_new:
                self._ids.discard(plant_id)
            raise

    def _keep(self, plant_id: str, session: Session) -> bool:
        """Keep the session in memory. False if it has been closed meanwhile."""
        if not session.closed.done():
            self._cached[plant_id] = session
        return not session.closed.done()

    def _session_for(self, plant_id: str) -> Session:
        if self.stopping:
            raise Stopping
        if plant_id in self._released:
            raise Moving
        session = self._referenced.get(check_plant_id(plant_id))
        if session is None:
            session = self._referenced[plant_id] = Session(plant_id, self._store, self.alarms, self.budget)
        return session


def _read_plant(text: bytes) -> Pipeline:
    try:
        return build_pipeline(parse_document(text))
    except DocumentError as error:
        raise InvalidPlant(str(error)) from error
