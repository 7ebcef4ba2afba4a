"""One plant's assembler, kept durable, and the check whether its feed is silent."""

import asyncio
import time
from typing import Any

import orjson

from ...estimators import Plant
from .. import limits
from ..errors import RefusedSample, ServiceError, Unavailable
from ..sessions.pace import default_silence
from ..sessions.request_batch import OrderedSource, longest_list
from ..sessions.session import Session
from ..storage.interface import Store
from .assembler import Assembler
from .formats.common import Rejections
from .formats.gateway_json import read_values

# Bounds the samples closed at once, as a count of values: a few sparse stamps can close very many slots.
_TURN_VALUES = 200_000


class TagFeed:
    """Closed slots go to the session first, and the open ones are saved after them.

    A crash between the two leaves a state that is behind the log, which `Assembler.follow` mends, and a
    request without a reply, which its sender repeats.
    """

    def __init__(self, plant_id: str, session: Session, store: Store) -> None:
        self.session = session
        self.reported: bool | None = None
        """Whether the alarms were last told that it is silent. None if they may think either."""
        self._id, self._store = plant_id, store
        self._lock = asyncio.Lock()
        self._loaded: tuple[Plant, Assembler] | None = None
        self._has_tags = False
        self._watched = time.monotonic()
        self._heard: float | None = None

    @property
    def watches_silence(self) -> bool:
        """Otherwise `LiveFeeds` does."""
        return self._has_tags or bool(self.session.pace.stated_silence)

    async def take(self, body: bytes) -> dict[str, Any]:
        """Returns the reply, once every accepted value is on disk."""
        arrived = time.time()
        async with self._lock:
            assembler, revision = await self._load()
            if assembler.waiting > limits.WAITING_VALUES:
                raise Unavailable("too many values wait in open slots; send these again shortly")

            def add() -> tuple[int, bool, Rejections]:
                values, rejections = read_values(body, assembler.names, assembler.flags, arrived)
                return *assembler.add(values, arrived, rejections), rejections

            accepted, news, rejections = await asyncio.to_thread(add)
            loaded, self._loaded = self._loaded, None  # After a failure, go back to the store.
            assert loaded is not None
            samples = await self._close(*loaded)
            if accepted or news:
                state = orjson.dumps({"revision": revision, **await asyncio.to_thread(assembler.state)})
                await self._store.save_feed_state(self._id, revision, "tags", state)
                self._has_tags = True
            self._loaded = loaded
            if news:
                self._heard = time.monotonic()
            counts = {"accepted": accepted, "samples": samples, "waiting_for": assembler.waiting_for()}
            return counts | rejections.to_json()

    async def tick(self) -> bool | None:
        """Close the slots that have waited long enough. Tells whether the feed is silent; None if unknown."""
        if self._lock.locked():
            return None
        async with self._lock:
            assembler, _ = await self._load()
            assert self._loaded is not None
            loaded = self._loaded
            if assembler.waiting:
                self._loaded = None
                await self._close(*loaded)
                self._loaded = loaded
            return self._is_silent(loaded[0])

    def _is_silent(self, plant: Plant) -> bool | None:
        limit = plant.feed.silence
        if not self.watches_silence:
            return None
        if limit is None:
            limit = default_silence(plant.period, plant.feed)
        if not limit:
            return False
        heard = self._heard if self._has_tags else None
        sent = self.session.pace.heard
        # Slots that close by the clock are no sign of life, so `_close` keeps them out of `pace.heard`.
        last = max((moment for moment in (heard, sent) if moment is not None), default=None)
        if time.monotonic() - (self._watched if last is None else last) > limit:
            return True
        return None if last is None else False

    async def _load(self) -> tuple[Assembler, int]:
        plant, revision, seconds = await self.session.position()
        if self._loaded is None or self._loaded[0] is not plant:
            assembler = Assembler(plant)
            if (stored := await self._store.feed_state(self._id, "tags")) is not None:
                state = orjson.loads(stored)
                await asyncio.to_thread(
                    assembler.restore, state, time.time(), afresh=state["revision"] != revision
                )
            self._loaded, self._has_tags, self.reported = (plant, assembler), stored is not None, None
        self._loaded[1].follow(seconds)
        return self._loaded[1], revision

    async def _close(self, plant: Plant, assembler: Assembler) -> int:
        most = min(longest_list(plant), _TURN_VALUES // len(assembler.names))
        samples = await asyncio.to_thread(assembler.close, time.time(), most)
        if samples:
            outcome = await self.session.submit(orjson.dumps(samples), OrderedSource(assembled=True))
            if isinstance(outcome, RefusedSample):
                raise Unavailable(f"the plant changed meanwhile ({outcome.message}); send the values again")
            if isinstance(outcome, ServiceError):
                raise outcome
        return len(samples)
