"""Raises `silent` for a plant that was fed live with whole samples, where its plant file sets no limit."""

import time
from dataclasses import dataclass, field
from typing import Any

import orjson

from ...estimators.plant.feed_schema import FeedSection
from ..sessions.fleet import Fleet
from ..sessions.pace import Pace
from ..storage.interface import Store

_STATE = "pace"
_WORTH_SAVING = 1.25  # The factor by which the limit must have changed.


@dataclass
class _Watch:
    pace: Pace
    saved_limit: float | None = None
    since: float = field(default_factory=time.monotonic)


class LiveFeeds:
    """That a feed is live, and its usual pause, are stored: the watch outlasts a restart and a takeover."""

    def __init__(self, fleet: Fleet, store: Store) -> None:
        self._fleet, self._store = fleet, store
        self._watches: dict[str, _Watch] = {}

    async def resume(self, plant_id: str, document: Any) -> None:
        if (stored := await self._store.feed_state(plant_id, _STATE)) is None:
            return
        pace = (await self._fleet.session(plant_id)).pace
        if pace.heard is None:
            pace.configure(document["period"], FeedSection.model_validate(document.get("feed") or {}))
        pace.live, pace.pause = True, max(pace.pause, orjson.loads(stored)["pause"])
        self._watches[plant_id] = _Watch(pace, pace.limit)

    def release(self, plant_id: str) -> None:
        self._watches.pop(plant_id, None)

    def is_due(self, plant_id: str, pace: Pace) -> bool:
        """Whether `update` has anything to do. This runs often for every plant, so it reads only memory."""
        if pace.live and (plant_id not in self._watches or self._watches[plant_id].pace is not pace):
            self._watches[plant_id] = _Watch(pace)
        return self._is_unsaved(plant_id, pace) or self._change(plant_id, pace) is not None

    async def update(self, plant_id: str, pace: Pace) -> None:
        if self._is_unsaved(plant_id, pace) and (revision := await self._store.revision(plant_id)):
            watch, limit = self._watches[plant_id], pace.limit
            state = orjson.dumps({"pause": pace.pause})
            await self._store.save_feed_state(plant_id, revision.number, _STATE, state)
            watch.saved_limit = limit
        if (silent := self._change(plant_id, pace)) is not None:
            await self._fleet.alarms.set_condition(plant_id, "silent", silent)

    def _is_unsaved(self, plant_id: str, pace: Pace) -> bool:
        if not pace.live or (watch := self._watches.get(plant_id)) is None:
            return False
        return not (watch.saved_limit and 1 / _WORTH_SAVING < pace.limit / watch.saved_limit < _WORTH_SAVING)

    def _change(self, plant_id: str, pace: Pace) -> bool | None:
        """Whether the feed is silent, if the alarms think otherwise."""
        watch, now = self._watches.get(plant_id), time.monotonic()
        if pace.stated_silence == 0 or (pace.heard is not None and now - pace.heard <= pace.limit):
            silent = False
        elif pace.live and watch and now - (pace.heard or watch.since) > pace.limit:
            silent = True
        else:
            return None
        return None if silent == ("silent" in self._fleet.alarms.of(plant_id).conditions) else silent
