"""What differs between a server on its own and a node of a cluster."""

from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Protocol

from starlette.types import ASGIApp

from ..access.token_file import TokenFile
from ..access.tokens import TokenStore
from ..background import BackgroundTasks
from ..delivery.outbox import Backlogs, delivering
from ..delivery.targets import Target
from ..ingest.manager import IngestManager
from ..sessions.fleet import Fleet, LoadPlants
from ..sessions.forwarding import ClusterForwarder
from ..storage.interface import Store
from ..storage.sqlite.opening import check_format
from ..storage.sqlite.store import SqliteStore
from .startup_plants import install


class Deployment(Protocol):
    """A server opens the store, and then enters the two contexts in this order."""

    @property
    def tokens(self) -> TokenStore: ...

    @property
    def option(self) -> str:
        """How a command names this deployment."""

    @property
    def cluster(self) -> ClusterForwarder | None: ...

    async def open_store(self) -> Store: ...

    def before_serving(
        self, fleet: Fleet, ingest: IngestManager, targets: Sequence[Target]
    ) -> AbstractAsyncContextManager[Backlogs]:
        """What must be in place before the first request."""

    def while_serving(
        self, app: ASGIApp, fleet: Fleet, load_plants: LoadPlants
    ) -> AbstractAsyncContextManager[None]:
        """Load the folder's plants, and take samples. The estimators have been compiled."""


class Embedded:
    """One server, which holds a data folder and every plant in it."""

    cluster = None
    _store: Store

    def __init__(self, data: Path, tasks: BackgroundTasks) -> None:
        check_format(data)  # Before a first token is written there.
        self.tokens, self.option = TokenFile(data), f"--data {data}"
        self._data, self._tasks = data, tasks

    async def open_store(self) -> Store:
        self._store = SqliteStore(self._data)
        return self._store

    @asynccontextmanager
    async def before_serving(
        self, fleet: Fleet, ingest: IngestManager, targets: Sequence[Target]
    ) -> AsyncIterator[Backlogs]:
        for revision in await self._store.plants():
            fleet.adopt(revision.plant, revision)
            ingest.adopt(revision)
        async with delivering(targets, self._store.alarms, fleet.alarms, self._tasks) as backlogs:
            yield backlogs

    @asynccontextmanager
    async def while_serving(self, app: ASGIApp, fleet: Fleet, load_plants: LoadPlants) -> AsyncIterator[None]:
        await load_plants(partial(install, fleet))
        fleet.ready.set()
        yield
