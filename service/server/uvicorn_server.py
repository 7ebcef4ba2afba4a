"""The listening socket, and the HTTP server on it."""

import asyncio
import errno
import os
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any, NamedTuple

import uvicorn
from fastapi import FastAPI
from uvicorn.protocols.http.h11_impl import H11Protocol

from .. import limits
from ..errors import StartupError
from .connection_limits import bounded_protocol

_LAST_REPLIES_SECONDS = 3


class Address(NamedTuple):
    family: socket.AddressFamily
    kind: socket.SocketKind
    protocol: int
    name: str
    where: tuple[Any, ...]


def resolve(host: str, port: int) -> Address:
    if not 0 <= port <= 65535:
        raise StartupError(f"expected a port from 0 to 65535, got {port}")
    try:
        choices = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP)
    except (OSError, UnicodeError) as error:
        raise StartupError(f"cannot listen on {host!r}: it is not an address or a known name") from error
    return Address(*min(choices, key=lambda choice: choice[0] != socket.AF_INET))


def listen(host: str, port: int, address: Address) -> socket.socket:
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


def url_of(listener: socket.socket, scheme: str) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals belong to whoever runs the event loop."""
        yield

    async def sockets_closed(self) -> None:
        """uvicorn's own shutdown would cut a WebSocket off from the replies that are on their way."""
        while not all(isinstance(each, H11Protocol) for each in self.server_state.connections):  # noqa: ASYNC110
            await asyncio.sleep(0.01)


@asynccontextmanager
async def serving(
    app: FastAPI,
    listener: socket.socket,
    tls: ssl.SSLContext | None,
    most: int,
    drain: Callable[[], Awaitable[None]],
) -> AsyncIterator[None]:
    config = uvicorn.Config(
        app,
        http=bounded_protocol(most),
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
        with suppress(TimeoutError):
            async with asyncio.timeout(limits.DRAIN_SECONDS):
                await drain()
            async with asyncio.timeout(_LAST_REPLIES_SECONDS):
                await server.sockets_closed()
        server.should_exit = True
        await task
