"""Carries one request's or socket's ASGI messages between two nodes, as NATS requests.

The node that has the client asks: it pushes what the client sent, and pulls what the owner has answered.
Each direction has one request in flight, which keeps the order and slows a fast sender down. A request
that gets no reply ends the tunnel, as a broken connection would; nothing is ever sent twice.
"""

import asyncio
import logging
import secrets
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg

from ..background import BackgroundTasks
from .asgi_codec import Pipe, TunnelBroken

logger = logging.getLogger("loopwarden")

_HOLD_SECONDS = 5
"""How long the owner keeps a request that it has nothing to answer to, or no room for."""
_REPLY_SECONDS = 4
_ABANDONED_SECONDS = 45
"""A tunnel that is not asked for so long has lost its other node, or has a client that never reads."""

_DONE, _AGAIN, _GONE = b"+", b"~", b"-"


class Tunnel:
    """One end. Both of its methods raise `TunnelBroken` once the other end is gone."""

    def __init__(self) -> None:
        self.incoming, self.outgoing = Pipe(), Pipe()
        self.receive, self.send = self.incoming.receive, self.outgoing.send
        self.asked = time.monotonic()

    def close(self) -> None:
        self.incoming.close()
        self.outgoing.close()


Serve = Callable[[Tunnel], Awaitable[None]]


class Tunnels:
    """One node's tunnels, to and from other nodes."""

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
                if reply == _GONE:  # The owner has finished; `pull` still fetches the rest of its reply.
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
            except (TunnelBroken, nats.errors.Error, OSError):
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
    async def serving(self, serve: Serve, tasks: BackgroundTasks) -> AsyncIterator[None]:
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
        try:
            async with tasks.running("closing abandoned tunnels", self._sweep()):
                yield
        finally:
            with suppress(nats.errors.Error):
                await requests.unsubscribe()
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    async def finished(self) -> None:
        """Wait until the other nodes have fetched all of this one's replies."""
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
            except TunnelBroken:
                pass
        with suppress(nats.errors.Error):
            await self._client.publish(request.reply, reply)

    async def _run(self, tunnel: Tunnel, serve: Serve) -> None:
        try:
            await serve(tunnel)
        except TunnelBroken:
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

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
