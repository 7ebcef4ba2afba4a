"""Starts and stops the server."""

import asyncio
import errno
import gc
import logging
import os
import signal
import socket
import ssl
import sys
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Future
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import uvicorn
from fastapi import FastAPI

from ..estimators import warm_up
from . import limits
from .access.keyring import Keyring
from .access.origins import is_loopback
from .access.startup import tls_context, write_first_token
from .access.token_file import TokenFile
from .api.app import create_app
from .delivery.outbox import delivering
from .delivery.targets import read_targets
from .errors import StartupError
from .fleet import Fleet
from .history import History
from .ingest.intake import Intake
from .plant_folder import load_plants, plant_files
from .site import Site
from .status import Statuses
from .storage import SqliteStore

logger = logging.getLogger("loopwarden")

Progress = Callable[[str], None]


class _Address(NamedTuple):
    family: socket.AddressFamily
    kind: socket.SocketKind
    protocol: int
    name: str
    where: tuple[Any, ...]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `loopwarden serve` that have these names, and its pages."""

    plants: Path | None = None
    delivery: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    first_token: Path | None = None
    site: Site = field(default_factory=Site)


def serve(
    host: str,
    port: int,
    data: str | os.PathLike[str],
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
    asyncio.run(main())


@asynccontextmanager
async def running(
    host: str,
    port: int,
    data: str | os.PathLike[str],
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
    address = _resolve(host, port)
    async with AsyncExitStack() as stack:
        keyring = await stack.enter_async_context(_keyring(Path(data), options.first_token))
        _check_exposure(address, Path(data), keyring, encrypted=tls is not None)
        listener = stack.enter_context(_listen(host, port, address))
        store = SqliteStore(Path(data))
        stack.push_async_callback(store.close)
        fleet = Fleet(store)
        await stack.enter_async_context(delivering(targets, store.alarms, fleet.alarms))
        await stack.enter_async_context(fleet.alarms.running())
        stack.push_async_callback(fleet.drain)
        intake = Intake(fleet, store)
        await stack.enter_async_context(intake.running())
        app = create_app(
            fleet,
            History(store, options.site.demo),
            Statuses(store, fleet.alarms),
            keyring,
            intake,
            options.site,
        )
        await stack.enter_async_context(_serving(app, listener, tls))
        await _warm_up(progress)
        await load_plants(fleet, files)
        fleet.ready.set()
        yield _url(listener, "https" if tls else "http")


@asynccontextmanager
async def _keyring(data: Path, first_token: Path | None) -> AsyncIterator[Keyring]:
    tokens = TokenFile(data)
    if first_token is not None and await write_first_token(tokens, first_token):
        logger.warning(
            "Made the first token, an admin's; read it, then delete the file", extra={"file": first_token}
        )
    keyring = Keyring(tokens)
    async with keyring.following():
        yield keyring


def _check_exposure(address: _Address, data: Path, keyring: Keyring, encrypted: bool) -> None:
    """Runs before any socket exists. It judges the address, as a name may stand for any."""
    host = address.where[0]
    if is_loopback(host):
        return
    if keyring.is_empty:
        raise StartupError(
            f"other machines could reach {host}, and there is no token to keep them out; make one with "
            f"`loopwarden token create admin --role admin --data {data}`, or listen on 127.0.0.1"
        )
    if not encrypted:
        logger.warning("Without --tls-cert or a proxy with TLS, tokens cross the network in clear text")


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals belong to whoever runs the event loop."""
        yield


@asynccontextmanager
async def _serving(app: FastAPI, listener: socket.socket, tls: ssl.SSLContext | None) -> AsyncIterator[None]:
    config = uvicorn.Config(
        app,
        # httptools drops the body of a request that offers an HTTP/2 upgrade, as Java's client does.
        http="h11",
        ws="websockets-sansio",
        ws_max_size=limits.MESSAGE_BYTES,
        ws_per_message_deflate=False,
        ssl_context_factory=None if tls is None else lambda *_: tls,
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        # Longer than clients keep an idle connection, so that none sends into one that is closing.
        timeout_keep_alive=75,
        timeout_graceful_shutdown=5,
    )
    server = _Server(config)
    task = asyncio.create_task(server.serve([listener]))
    try:
        while not (server.started or task.done()):  # noqa: ASYNC110 (uvicorn has no event for this)
            await asyncio.sleep(0.005)
        if task.done():
            task.result()
        yield
    finally:
        server.should_exit = True
        await task


async def _warm_up(progress: Progress | None) -> None:
    done: Future[None] = Future()
    done.set_running_or_notify_cancel()

    def compile_kernels() -> None:
        try:
            warm_up(progress)
        except Exception as error:
            done.set_exception(error)
        else:
            done.set_result(None)

    # A daemon, so that stopping does not wait for the compiler.
    threading.Thread(target=compile_kernels, name="loopwarden-warm-up", daemon=True).start()
    await asyncio.wrap_future(done)


def _resolve(host: str, port: int) -> _Address:
    if not 0 <= port <= 65535:
        raise StartupError(f"expected a port from 0 to 65535, got {port}")
    try:
        choices = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP)
    except (OSError, UnicodeError) as error:
        raise StartupError(f"cannot listen on {host!r}: it is not an address or a known name") from error
    return _Address(*min(choices, key=lambda choice: choice[0] != socket.AF_INET))


def _listen(host: str, port: int, address: _Address) -> socket.socket:
    # asyncio turns Nagle's algorithm off only on sockets that name their protocol.
    listener = socket.socket(address.family, address.kind, address.protocol)
    try:
        if os.name == "posix":  # On Windows this option would let two servers share the port.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address.where)
        listener.listen()
    except OSError as error:
        listener.close()
        if error.errno == errno.EADDRINUSE:
            raise StartupError(
                f"port {port} on {host} is in use; stop the program that holds it, or choose another port"
            ) from error
        raise StartupError(f"cannot listen on {host}, port {port}: {error.strerror}") from error
    return listener


def _url(listener: socket.socket, scheme: str) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
