"""A live plant's IDS flag: the stored spans of its alerts, and the marking of its new samples."""

import asyncio
import time
from collections.abc import Iterable

import orjson

from ...estimators import Plant
from ..pipeline.ids_spans import Span, is_raised, merge
from ..pipeline.timeline import PlacedSample
from ..storage.interface import Store

MOST_SPANS = 10_000
"""The oldest are forgotten. They matter only to a backlog of samples."""


class IdsFlag:
    """Belongs to a session, and is used only under the plant's lock."""

    def __init__(self, plant_id: str, store: Store) -> None:
        self._id, self._store = plant_id, store
        self._plant: Plant | None = None
        self._spans: list[Span] | None = None  # None until a detector has been heard from

    async def load(self, plant: Plant) -> None:
        """Reload the spans whenever the session has reloaded the plant, and so has a new `Plant`."""
        if plant is not self._plant:
            stored = await self._store.feed_state(self._id, "ids") if plant.ids_rules else None
            self._spans = None if stored is None else [(start, end) for start, end in orjson.loads(stored)]
            self._plant = plant

    async def add(self, plant: Plant, revision: int, spans: Iterable[Span]) -> None:
        await self.load(plant)
        merged = (await asyncio.to_thread(merge, [*(self._spans or []), *spans]))[-MOST_SPANS:]
        if merged != self._spans:
            await self._store.save_feed_state(self._id, revision, "ids", orjson.dumps(merged))
            self._spans = merged

    def mark(self, entries: Iterable[PlacedSample]) -> None:
        """A sample without a time is judged at its arrival. A flag that its sender raised stays raised."""
        if self._spans is None or self._plant is None:
            return
        now, period = time.time(), self._plant.period
        for entry in entries:
            sample = entry.sample
            seconds = now if sample.seconds is None else sample.seconds
            sample.ids = sample.ids or is_raised(self._spans, seconds, period)
