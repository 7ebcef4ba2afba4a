"""Starts and stops the server."""

import asyncio
import gc
import logging
import os
import signal
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from .. import limits
from ..access.keyring import Keyring
from ..access.origins import is_loopback
from ..access.startup import tls_context, write_first_token
from ..access.tokens import TokenStore
from ..api.app import create_app
from ..api.site_config import Site
from ..background import BackgroundTasks
from ..delivery.targets import read_targets
from ..errors import StartupError
from ..ingest.manager import IngestManager
from ..observability.store_metrics import StoreMetrics
from ..queries.history import History
from ..queries.status import Statuses
from ..sessions.fleet import Fleet
from ..storage.jetstream.options import NatsOptions, require_extra
from ..storage.retention import Retention
from ..storage.retention_policy import Policy
from .deployment import Deployment, Embedded
from .precompile import Progress, compile_in_background
from .startup_plants import load_plants, plant_files
from .uvicorn_server import Address, listen, resolve, serving, url_of

logger = logging.getLogger("loopwarden")

Data = str | os.PathLike[str] | NatsOptions
"""A data folder, or the NATS servers of a cluster."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `loopwarden serve` that have these names, and its pages."""

    plants: Path | None = None
    delivery: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    first_token: Path | None = None
    max_plants: int = limits.PLANTS
    max_connections: int = limits.CONNECTIONS
    keep: Policy = field(default_factory=Policy)
    site: Site = field(default_factory=Site)


def serve(
    host: str,
    port: int,
    data: Data,
    on_ready: Callable[[str], None] | None = None,
    progress: Progress | None = None,
    *,
    options: Options | None = None,
) -> None:
    """Serve until SIGINT or SIGTERM, as the main job of this process and on its main thread.

    `on_ready` is given the server's URL. Raises `StartupError` if the port or the data folder is not usable.
    """

    async def main() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.current_task()
        assert task is not None
        # asyncio cancels this task on SIGINT by itself.
        previous = signal.signal(signal.SIGTERM, lambda *_: loop.call_soon_threadsafe(task.cancel))
        try:
            with suppress(asyncio.CancelledError):
                async with running(host, port, data, progress, options=options) as url:
                    # Numba leaves many objects behind, and every full collection would stall on them.
                    gc.freeze()
                    if on_ready is not None:
                        on_ready(url)
                    await asyncio.Event().wait()
        finally:
            signal.signal(signal.SIGTERM, previous)

    # Beside a busy thread, the event loop waits this long for the GIL after each system call.
    sys.setswitchinterval(0.001)
    # A long list of samples is many small objects and no cycles; by default they are scanned over and over.
    gc.set_threshold(50_000)
    with asyncio.Runner(loop_factory=_new_loop) as runner:
        runner.run(main())


def _new_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:  # There is none for Windows.
        return asyncio.new_event_loop()
    return uvloop.new_event_loop()


@asynccontextmanager
async def running(
    host: str,
    port: int,
    data: Data,
    progress: Progress | None = None,
    *,
    options: Options | None = None,
) -> AsyncIterator[str]:
    """Run a server in the current event loop. Gives its URL once it is ready; port 0 takes a free one.

    `progress` is called from another thread, with a line for each step of compiling the estimators.
    """
    options = options or Options()
    tls = tls_context(options.tls_cert, options.tls_key) if options.tls_cert else None
    files = plant_files(options.plants) if options.plants else {}
    targets = read_targets(options.delivery) if options.delivery else []
    address = resolve(host, port)
    tasks = BackgroundTasks()
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        deployment = await enter(_deployment(data, tasks))
        keyring = await enter(_keyring(deployment.tokens, options.first_token, tasks))
        _check_exposure(address, deployment.option, keyring, encrypted=tls is not None)
        listener = stack.enter_context(listen(host, port, address))
        store = await deployment.open_store()
        stack.push_async_callback(store.close)
        fleet = Fleet(store, options.max_plants)
        ingest = IngestManager(fleet, store, deployment.cluster)
        backlogs = await enter(deployment.before_serving(fleet, ingest, targets))
        retention = Retention(store, options.keep)
        await enter(retention.running(tasks))
        await enter(fleet.alarms.running(tasks))
        stack.push_async_callback(fleet.drain)
        await enter(ingest.running(tasks))
        app = create_app(
            fleet,
            History(store, options.site.demo),
            Statuses(store),
            keyring,
            ingest,
            options.site,
            store,
            StoreMetrics(store, retention, backlogs, deployment.cluster),
            deployment.cluster,
            tasks,
        )
        await enter(serving(app, listener, tls, options.max_connections, fleet.drain))
        await compile_in_background(progress)
        await enter(deployment.while_serving(app, fleet, partial(load_plants, files)))
        yield url_of(listener, "https" if tls else "http")


def _deployment(data: Data, tasks: BackgroundTasks) -> AbstractAsyncContextManager[Deployment]:
    if not isinstance(data, NatsOptions):
        return nullcontext(Embedded(Path(data), tasks))
    require_extra()
    from ..cluster.node import Node

    return Node.connected(data, tasks)


@asynccontextmanager
async def _keyring(
    tokens: TokenStore, first_token: Path | None, tasks: BackgroundTasks
) -> AsyncIterator[Keyring]:
    if first_token is not None and await write_first_token(tokens, first_token):
        logger.warning(
            "Made the first token, an admin's; read it, then delete the file", extra={"file": first_token}
        )
    keyring = Keyring(tokens)
    async with keyring.following(tasks):
        yield keyring


def _check_exposure(address: Address, option: str, keyring: Keyring, encrypted: bool) -> None:
    """Runs before any socket exists. It checks the resolved address, since a host name could be anything."""
    host = address.where[0]
    if is_loopback(host):
        return
    if keyring.is_empty:
        raise StartupError(
            f"other machines could reach {host}, and there is no token to keep them out; make one with "
            f"`loopwarden token create admin --role admin {option}`, or listen on 127.0.0.1"
        )
    if not encrypted:
        logger.warning("Without --tls-cert or a proxy with TLS, tokens cross the network in clear text")
