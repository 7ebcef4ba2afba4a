"""All the plants of one server: the operations that change them, by plant id."""

import asyncio
import re
from weakref import WeakValueDictionary

from ..estimators.documents import parse_document
from ..estimators.errors import DocumentError
from . import limits
from .alarms.alarms import Alarms
from .block import Feed
from .errors import InvalidPlant, InvalidRequest, PlantNotFound, ServiceError, quote
from .pipeline import Pipeline
from .recovery import build_pipeline
from .session import Session
from .storage import Revision, Store

# Safe as it stands in a URL, a file name, a metric's label or a message broker's subject.
PLANT_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")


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
        self.alarms = Alarms(store)
        self._store, self._most = store, most
        self._known: dict[str, Session] = {}
        # While a socket or a request still holds the session of a deleted plant, that same session must
        # serve the id if it is created again; else the plant would have two writers.
        self._held: WeakValueDictionary[str, Session] = WeakValueDictionary()

    async def put(self, plant_id: str, text: bytes, replace: bool) -> tuple[Revision, bool]:
        """Create or replace a plant from YAML or JSON. Also tells whether the plant is new."""
        check_plant_id(plant_id)
        await self.ready.wait()
        return await self.install(plant_id, await asyncio.to_thread(_read_plant, text), replace)

    async def install(self, plant_id: str, pipeline: Pipeline, replace: bool) -> tuple[Revision, bool]:
        """The same for a plant file that has been read. It does not wait until the server is ready."""
        session = self._hold(plant_id)
        outcome = await session.put(pipeline, replace)
        self._known[plant_id] = session
        return outcome

    async def reset(self, plant_id: str) -> Revision:
        return await self._hold(plant_id).reset()

    async def delete(self, plant_id: str) -> None:
        await self._hold(plant_id).delete()
        self._known.pop(plant_id, None)

    async def send(self, plant_id: str, body: bytes) -> bytes:
        """Take a sample or a list, and return the results as JSON once they are durable."""
        outcome = await (await self.session(plant_id)).submit(body, Feed())
        if isinstance(outcome, ServiceError):
            raise outcome
        return outcome

    async def session(self, plant_id: str) -> Session:
        """The session of a plant that exists."""
        await self.ready.wait()
        if plant_id in self._known:
            return self._known[plant_id]
        session = self._hold(plant_id)
        if await self._store.revision(plant_id) is None:
            raise PlantNotFound(plant_id)
        self._known[plant_id] = session
        return session

    def sessions(self) -> list[tuple[str, Session]]:
        """The plants that have been used since the start, by id."""
        return list(self._known.items())

    async def drain(self) -> None:
        """Wait for every sample that was submitted."""
        for session in list(self._held.values()):
            await session.drain()

    def _hold(self, plant_id: str) -> Session:
        session = self._held.get(check_plant_id(plant_id))
        if session is None:
            session = self._held[plant_id] = Session(plant_id, self._store, self.alarms)
        return session


def _read_plant(text: bytes) -> Pipeline:
    try:
        return build_pipeline(parse_document(text))
    except DocumentError as error:
        raise InvalidPlant(str(error)) from error
