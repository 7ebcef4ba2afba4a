"""One node of a cluster, from connecting to NATS to giving up its lease."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any, Self

import httpx
import orjson
from nats.aio.client import Client
from starlette.types import ASGIApp, Receive, Scope, Send

from .. import limits
from ..access.callers import LOCAL, Caller
from ..api.scope import CALLER
from ..background import BackgroundTasks
from ..delivery.outbox import Backlogs, delivering
from ..delivery.targets import Target
from ..errors import InvalidRequest, NotFound, StartupError, Unavailable
from ..ingest.manager import IngestManager
from ..pipeline.pipeline import Pipeline
from ..sessions.fleet import Fleet, LoadPlants
from ..storage.interface import Store
from ..storage.jetstream.connection import connected
from ..storage.jetstream.options import NatsOptions
from ..storage.jetstream.settings import Settings
from ..storage.jetstream.store import JetStreamStore
from ..storage.jetstream.tokens import JetStreamTokens
from ..storage.migration.progress import MigrationProgress
from .forwarding import Forwarder
from .membership import LEASE_SECONDS, Membership
from .ownership import HeldPlants, Ownership
from .tunnel import Tunnels

_LAST_REPLIES_SECONDS = 3
_LOADS_AT_ONCE = 32


class Node:
    """A `Deployment`, and its `ClusterForwarder`."""

    option = "--nats URLS"
    _store: JetStreamStore
    _fleet: Fleet
    _ownership: Ownership
    _forwarder: Forwarder
    _app: ASGIApp | None = None

    def __init__(self, client: Client, name: str, tokens: JetStreamTokens, tasks: BackgroundTasks) -> None:
        self.tokens, self.cluster = tokens, self
        self._client, self._name, self._tasks = client, name, tasks
        self._membership = Membership(client, name)
        self._held = HeldPlants(self._membership)
        self.node = self._membership.node
        self._tunnels = Tunnels(client, name, self.node)

    @classmethod
    @asynccontextmanager
    async def connected(cls, options: NatsOptions, tasks: BackgroundTasks) -> AsyncIterator[Self]:
        async with connected(options) as client:
            (await MigrationProgress.read(client, options.name)).require_finished()
            tokens = JetStreamTokens(await Settings.open(client, options.name))
            async with tokens.following(tasks):
                yield cls(client, options.name, tokens, tasks)

    async def open_store(self) -> Store:
        await self._membership.open()
        self._store = await JetStreamStore.open(self._client, self._name, self._held)
        return self._store

    @asynccontextmanager
    async def before_serving(
        self, fleet: Fleet, ingest: IngestManager, targets: Sequence[Target]
    ) -> AsyncIterator[Backlogs]:
        async def plant_of_alarm(alarm_id: str, caller: Caller) -> str:
            return (await fleet.alarms.find(alarm_id, caller.may_see)).plant

        self._fleet = fleet
        self._ownership = Ownership(self._membership, self._held, self._store, fleet, ingest)
        self._forwarder = Forwarder(self._membership, self._tunnels, self._ownership, plant_of_alarm)
        self._membership.duties = [target.name for target in targets]
        async with delivering(
            targets, self._store.alarms, fleet.alarms, self._tasks, self._membership.performs
        ) as backlogs:
            yield backlogs

    @asynccontextmanager
    async def while_serving(self, app: ASGIApp, fleet: Fleet, load_plants: LoadPlants) -> AsyncIterator[None]:
        self._app = app
        fleet.ready.set()
        async with self._tunnels.serving(partial(self._forwarder.serve, app), self._tasks):
            try:
                async with self._membership.joined(self._tasks), self._ownership.following(self._tasks):
                    try:
                        await load_plants(partial(self._install, asyncio.Semaphore(_LOADS_AT_ONCE)))
                        yield
                    finally:
                        # The lease goes only after the last sample, so that no new owner cuts one off.
                        self._forwarder.stopping.set()
                        with suppress(TimeoutError):
                            await asyncio.wait_for(fleet.drain(), limits.DRAIN_SECONDS)
            finally:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._tunnels.finished(), _LAST_REPLIES_SECONDS)

    def gauges(self) -> list[tuple[str, str, float]]:
        return [
            ("nodes", "Nodes that hold a lease.", len(self._membership.nodes)),
            ("owned_plants", "Plants that this node owns.", len(self._fleet)),
        ]

    def middleware(self, app: ASGIApp) -> ASGIApp:
        return self._forwarder.middleware(app)

    async def call(self, method: str, path: str, body: bytes) -> Any:
        if (app := self._app) is None:
            raise Unavailable("this node has not yet joined the cluster")

        async def as_admin(scope: Scope, receive: Receive, send: Send) -> None:
            await app({**scope, CALLER: LOCAL}, receive, send)

        request = httpx.Request(method, f"http://node{path}", content=body)
        reply = await httpx.ASGITransport(as_admin).handle_async_request(request)
        document = orjson.loads(await reply.aread())
        if reply.is_success:
            return document
        kind = (
            NotFound if reply.status_code == 404 else Unavailable if reply.is_server_error else InvalidRequest
        )
        raise kind(document["error"]["message"])

    async def _install(self, slots: asyncio.Semaphore, plant_id: str, pipeline: Pipeline) -> int:
        """Its owner may be a node that has died, and whose lease has yet to run out."""
        path, document = f"/v1/plants/{plant_id}?replace=true", orjson.dumps(pipeline.plant.document)
        async with slots:
            deadline = time.monotonic() + 2 * LEASE_SECONDS
            while True:
                try:
                    return int((await self.call("PUT", path, document))["revision"])
                except (Unavailable, InvalidRequest) as error:
                    if isinstance(error, InvalidRequest) or time.monotonic() >= deadline:
                        raise StartupError(f"the plant {plant_id!r} could not be loaded: {error}") from error
                await asyncio.sleep(0.5)
