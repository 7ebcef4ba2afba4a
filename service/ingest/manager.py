"""Takes tags and IDS alerts for all the plants of a server, and runs their feeds' timers."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from itertools import islice
from typing import Any

import orjson

from ..background import BackgroundTasks
from ..errors import InvalidRequest, Moving, NotFound, ServiceError, Stopping
from ..sessions.fleet import Fleet
from ..sessions.forwarding import ClusterForwarder
from ..sessions.pace import Pace
from ..storage.interface import Revision, Store
from .ids.alerts import Alert, read_alerts
from .ids.rules import Rules
from .live_feeds import LiveFeeds
from .tag_feed import TagFeed

logger = logging.getLogger("loopwarden")

_TICK_SECONDS = 0.25
_RETRY_SECONDS = 5
_RESUMED_AT_ONCE = 64


class IngestManager:
    def __init__(self, fleet: Fleet, store: Store, cluster: ClusterForwarder | None) -> None:
        self._fleet, self._store, self._cluster = fleet, store, cluster
        self._adopted: dict[str, int] = {}
        self._has_rules: dict[int, bool | None] = {}  # by the revision's serial
        self._feeds: dict[str, TagFeed] = {}
        self._live = LiveFeeds(fleet, store)
        self._ticking: dict[str, asyncio.Task[None]] = {}

    async def take_tags(self, plant_id: str, body: bytes) -> dict[str, Any]:
        return await (await self._feed(plant_id)).take(body)

    def adopt(self, revision: Revision) -> None:
        """Resume the stored feed, so that one that stays silent after a restart still raises its alarm."""
        self._adopted[revision.plant] = revision.number

    def release(self, plant_id: str) -> None:
        self._adopted.pop(plant_id, None)
        self._feeds.pop(plant_id, None)
        self._live.release(plant_id)

    async def take_alerts(
        self, plant_id: str | None, body: bytes, may_see: Callable[[str], bool]
    ) -> dict[str, Any]:
        """Judge alerts by one plant's rules, or by those of every plant in scope that has some."""
        alerts, rejections = await asyncio.to_thread(read_alerts, body, time.time())
        matched = {}
        if plant_id is not None:
            matched[plant_id] = await self._match(plant_id, alerts)
        else:
            for watched in filter(may_see, await self._with_rules()):
                with suppress(NotFound, InvalidRequest):  # It was deleted or replaced meanwhile.
                    if self._cluster is None:
                        matched[watched] = await self._match(watched, alerts)
                    else:
                        reply = await self._cluster.call("POST", f"/v1/plants/{watched}/ids", body)
                        matched |= reply["matched"]
        return {"alerts": len(alerts), "matched": matched} | rejections.to_json()

    @asynccontextmanager
    async def running(self, tasks: BackgroundTasks) -> AsyncIterator[None]:
        """Close overdue slots and watch for silence, from when the fleet is ready."""
        try:
            async with tasks.running("tag feeds", self._resume_all(), self._run_periodically()):
                yield
        finally:
            ticks = list(self._ticking.values())
            for tick in ticks:
                tick.cancel()
            await asyncio.gather(*ticks, return_exceptions=True)

    async def _match(self, plant_id: str, alerts: Sequence[Alert]) -> int:
        session = await self._fleet.session(plant_id)
        plant, _, _ = await session.position()
        if not plant.ids_rules:
            raise InvalidRequest(
                f"the plant file of {plant_id!r} has no ids_rules, so no alert can concern it"
            )
        rules = Rules(plant.ids_rules)
        spans = await asyncio.to_thread(lambda: [span for alert in alerts if (span := rules.span(alert))])
        await session.raise_flag(spans)
        return len(spans)

    async def _with_rules(self) -> list[str]:
        revisions = await self._store.plants()
        has_rules = {each.serial: self._has_rules.get(each.serial) for each in revisions}
        for each in revisions:
            if has_rules[each.serial] is None:
                has_rules[each.serial] = bool(
                    (await self._document(each.plant, each.number)).get("ids_rules")
                )
        self._has_rules = has_rules
        return [each.plant for each in revisions if has_rules[each.serial]]

    async def _document(self, plant_id: str, revision: int) -> Any:
        return orjson.loads(await self._store.document(plant_id, revision) or b"{}")

    async def _feed(self, plant_id: str) -> TagFeed:
        session = await self._fleet.session(plant_id)
        if plant_id not in self._feeds or self._feeds[plant_id].session.closed.done():
            self._feeds[plant_id] = TagFeed(plant_id, session, self._store)
        return self._feeds[plant_id]

    async def _run_periodically(self) -> None:
        await self._fleet.ready.wait()
        while not self._fleet.stopping:
            for plant_id, session in self._fleet.sessions():
                if plant_id not in self._feeds and session.pace.stated_silence:
                    self._feeds[plant_id] = TagFeed(plant_id, session, self._store)
                if plant_id not in self._ticking and self._is_live_feed_due(plant_id, session.pace):
                    self._ticking[plant_id] = asyncio.create_task(self._tick(plant_id, session.pace))
            # A task for each, so that one plant's backlog holds up no other.
            for plant_id in self._feeds.keys() - self._ticking.keys():
                self._ticking[plant_id] = asyncio.create_task(self._tick(plant_id))
            await asyncio.sleep(_TICK_SECONDS)

    def _is_live_feed_due(self, plant_id: str, pace: Pace) -> bool:
        feed = self._feeds.get(plant_id)
        return not (feed and feed.watches_silence) and self._live.is_due(plant_id, pace)

    async def _resume_all(self) -> None:
        await self._fleet.ready.wait()
        while not self._fleet.stopping:
            await asyncio.gather(*map(self._resume, list(islice(self._adopted, _RESUMED_AT_ONCE))))
            await asyncio.sleep(0 if self._adopted else _TICK_SECONDS)

    async def _resume(self, plant_id: str) -> None:
        if (revision := self._adopted.pop(plant_id, None)) is None:
            return
        try:
            if not (document := await self._document(plant_id, revision)):
                return
            await self._live.resume(plant_id, document)
            silence = document.get("feed", {}).get("silence")
            if silence or await self._store.feed_state(plant_id, "tags") is not None:
                await self._feed(plant_id)
        except (NotFound, Moving, Stopping):
            pass
        except ServiceError as error:
            logger.error("The stored feed of %r could not be taken up: %s", plant_id, error.message)
            await asyncio.sleep(_RETRY_SECONDS)
            self._adopted.setdefault(plant_id, revision)

    async def _tick(self, plant_id: str, pace: Pace | None = None) -> None:
        feed = self._feeds.get(plant_id)
        try:
            if pace is not None:
                await self._live.update(plant_id, pace)
            if feed is None:
                return
            silent = await feed.tick()
            if silent is not None and silent != feed.reported:
                await self._fleet.alarms.set_condition(plant_id, "silent", silent)
                feed.reported = silent
        except (NotFound, Moving):
            if feed is not None and self._feeds.get(plant_id) is feed:
                del self._feeds[plant_id]
        except Exception as error:
            fault = None if isinstance(error, ServiceError) else error
            logger.error("The feed of %r is held up: %s", plant_id, error, exc_info=fault)
            await asyncio.sleep(_RETRY_SECONDS)
        finally:
            del self._ticking[plant_id]
