"""Carries one request's or socket's ASGI messages between two nodes, as NATS requests.

The node that has the client asks: it pushes what the client sent, and pulls what the owner has answered.
Each direction has one request in flight, which keeps the order and slows a fast sender down. A request
that gets no reply ends the tunnel, as a broken connection would; nothing is ever sent twice.
"""

import asyncio
import logging
import secrets
import struct
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

import nats.errors
import orjson
from nats.aio.client import Client
from nats.aio.msg import Msg
from starlette.types import Message

from ..errors import Unavailable

logger = logging.getLogger("loopwarden")

_CHUNK_BYTES = 2**18
_HOLD_SECONDS = 5
"""How long the owner keeps a request that it has nothing to answer to, or no room for."""
_REPLY_SECONDS = 4
_ABANDONED_SECONDS = 45
"""A tunnel that is not asked for so long has lost its other node, or has a client that never reads."""

_FRAME = struct.Struct("!II")
_PAYLOADS = ("body", "bytes", "text")
_DONE, _AGAIN, _GONE = b"+", b"~", b"-"


class Broken(Unavailable):
    def __init__(self) -> None:
        super().__init__(
            "the node that owns the plant does not answer, and another will take it over; samples that "
            "were not acknowledged may have been stored, so send them again with their k or t"
        )


class Pipe:
    """Messages in, chunks of bytes out, or the other way round. A writer waits while it is full."""

    def __init__(self) -> None:
        self._bytes = bytearray()
        self._closed = False
        self._filled = asyncio.Event()
        self._emptied = asyncio.Event()

    def close(self) -> None:
        """What it holds can still be read."""
        self._closed = True
        self._filled.set()
        self._emptied.set()

    async def send(self, message: Message) -> None:
        await self._room(0)
        key = next((key for key in _PAYLOADS if message.get(key) is not None), None)
        payload = b"" if key is None else message[key].encode() if key == "text" else message[key]
        head = pack({name: value for name, value in message.items() if name != key} | {"payload": key})
        self._add(_FRAME.pack(len(head), len(payload)) + head + payload)

    async def receive(self) -> Message:
        while len(self._bytes) < (size := self._first_size()):
            await self._more()
        start = _FRAME.size + _FRAME.unpack_from(self._bytes)[0]
        message, payload = unpack(self._bytes[_FRAME.size : start]), bytes(self._bytes[start:size])
        self._remove(size)
        if key := message.pop("payload"):
            message[key] = payload.decode() if key == "text" else payload
        return message

    async def put(self, chunk: bytes) -> None:
        await self._room(self._first_size())
        self._add(chunk)

    async def take(self) -> bytes:
        while not self._bytes:
            await self._more()
        chunk = bytes(self._bytes[:_CHUNK_BYTES])
        self._remove(len(chunk))
        return chunk

    def _first_size(self) -> int:
        return _FRAME.size + (sum(_FRAME.unpack_from(self._bytes)) if len(self._bytes) >= _FRAME.size else 0)

    async def _room(self, least: int) -> None:
        while len(self._bytes) >= max(_CHUNK_BYTES, least) and not self._closed:
            self._emptied.clear()
            await self._emptied.wait()
        if self._closed:
            raise Broken

    async def _more(self) -> None:
        if self._closed:
            raise Broken
        self._filled.clear()
        await self._filled.wait()

    def _add(self, data: bytes) -> None:
        self._bytes += data
        self._filled.set()

    def _remove(self, size: int) -> None:
        del self._bytes[:size]
        self._emptied.set()


class Tunnel:
    """One end. Both of its methods raise `Broken` once the other end is gone."""

    def __init__(self) -> None:
        self.incoming, self.outgoing = Pipe(), Pipe()
        self.receive, self.send = self.incoming.receive, self.outgoing.send
        self.asked = time.monotonic()

    def close(self) -> None:
        self.incoming.close()
        self.outgoing.close()


Serve = Callable[[Tunnel], Awaitable[None]]


class Tunnels:
    """Those of one node, in both directions."""

    def __init__(self, client: Client, name: str, node: str) -> None:
        self._client, self._prefix, self._node = client, f"{name}.node", node
        self._open: dict[str, Tunnel] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    @asynccontextmanager
    async def to(self, node: str) -> AsyncIterator[Tunnel]:
        tunnel, subject = Tunnel(), f"{self._prefix}.{node}.{secrets.token_hex(8)}"
        opened = asyncio.Event()

        async def push() -> None:
            verb = "open"
            while True:
                chunk = await tunnel.outgoing.take()
                while (reply := await self._ask(subject, verb, chunk)) == _AGAIN:
                    pass
                if reply == _GONE:  # It has finished, and its last words are still to be pulled.
                    return tunnel.outgoing.close()
                verb = "push"
                opened.set()

        async def pull() -> None:
            await opened.wait()
            while (reply := await self._ask(subject, "pull"))[:1] != _GONE:
                await tunnel.incoming.put(reply[1:])
            tunnel.close()

        async def carry(direction: Callable[[], Awaitable[None]]) -> None:
            try:
                await direction()
            except (Broken, nats.errors.Error, OSError):
                tunnel.close()

        tasks = [asyncio.create_task(carry(direction)) for direction in (push, pull)]
        try:
            yield tunnel
        finally:
            for task in tasks:
                task.cancel()
            with suppress(nats.errors.Error):
                await self._client.publish(f"{subject}.close")

    @asynccontextmanager
    async def serving(self, serve: Serve) -> AsyncIterator[None]:
        async def on_request(request: Msg) -> None:
            key, verb = request.subject.split(".")[-2:]
            if verb == "open":
                self._open[key] = Tunnel()
                self._start(self._run(self._open[key], serve))
            if verb != "close":
                self._start(self._answer(self._open.get(key), verb, request))
            elif tunnel := self._open.pop(key, None):
                tunnel.close()

        requests = await self._client.subscribe(f"{self._prefix}.{self._node}.*.*", cb=on_request)
        self._start(self._sweep())
        try:
            yield
        finally:
            with suppress(nats.errors.Error):
                await requests.unsubscribe()
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    async def finished(self) -> None:
        """Wait until the other nodes have fetched all that this one had to say."""
        while self._open:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    async def _ask(self, subject: str, verb: str, chunk: bytes = b"") -> bytes:
        seconds = _REPLY_SECONDS + _HOLD_SECONDS * (verb != "open")
        return (await self._client.request(f"{subject}.{verb}", chunk, seconds)).data

    async def _answer(self, tunnel: Tunnel | None, verb: str, request: Msg) -> None:
        reply = _GONE
        if tunnel is not None:
            tunnel.asked = time.monotonic()
            try:
                async with asyncio.timeout(_HOLD_SECONDS):
                    if verb == "pull":
                        reply = _DONE + await tunnel.outgoing.take()
                    else:
                        await tunnel.incoming.put(request.data)
                        reply = _DONE
            except TimeoutError:
                reply = _AGAIN
            except Broken:
                pass
        with suppress(nats.errors.Error):
            await self._client.publish(request.reply, reply)

    async def _run(self, tunnel: Tunnel, serve: Serve) -> None:
        try:
            await serve(tunnel)
        except Broken:
            pass
        except Exception:
            logger.exception("A request from another node failed")
        finally:
            tunnel.close()

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(_HOLD_SECONDS)
            since = time.monotonic() - _ABANDONED_SECONDS
            for key in [key for key, tunnel in self._open.items() if tunnel.asked < since]:
                self._open.pop(key).close()

    def _start(self, work: Any) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)


def pack(message: Message) -> bytes:
    """As JSON. The bytes that ASGI has in headers, paths and queries go as Latin-1."""
    return orjson.dumps(message, default=lambda value: value.decode("latin-1"))


def unpack(data: bytes | bytearray) -> dict[str, Any]:
    message: dict[str, Any] = orjson.loads(data)
    for key in message.keys() & {"raw_path", "query_string"}:
        message[key] = message[key].encode("latin-1")
    if "headers" in message:
        message["headers"] = [tuple(text.encode("latin-1") for text in pair) for pair in message["headers"]]
    return message
