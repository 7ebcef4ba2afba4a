"""Takes a request or socket to the node that owns its plant."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..access.callers import Caller, Role
from ..api.refusals import Refusal, ReplyTracker
from ..api.scope import CALLER, REFUSAL, TARGET
from ..api.sockets import STOPPING
from ..errors import Moving, ServiceError, Unavailable
from ..sessions.fleet import PLANT_ID
from .asgi_codec import TunnelBroken
from .membership import Membership
from .ownership import Ownership
from .tunnel import Tunnel, Tunnels

_FORWARDED = "loopwarden.forwarded"
_CARRIED = ("type", "method", "scheme", "path", "raw_path", "query_string", "http_version", "client")
# The first node has checked the token, so it goes no further.
_HEADERS = (b"content-type", b"content-length", b"content-encoding")
_HANDOVER_SECONDS = 3
"""How long a request waits for a plant that is changing owner. After a clean stop that takes far less."""

_READS = ("GET", "HEAD")


class Forwarder:
    """Whatever changes a plant, and its sockets, goes to its owner. Any node reads from the store."""

    def __init__(
        self,
        membership: Membership,
        tunnels: Tunnels,
        ownership: Ownership,
        plant_of_alarm: Callable[[str, Caller], Awaitable[str]],
    ) -> None:
        self.stopping = asyncio.Event()
        self._membership, self._tunnels, self._ownership = membership, tunnels, ownership
        self._plant_of_alarm = plant_of_alarm

    def middleware(self, app: ASGIApp) -> ASGIApp:
        """Must run after the access guard."""

        async def route(scope: Scope, receive: Receive, send: Send) -> None:
            tracker = ReplyTracker(scope, receive, send)
            try:
                if await self._forward(scope, receive, tracker.send):
                    return
            except ServiceError as error:
                return await tracker.refuse(error)
            await app(
                scope, receive, partial(self._add_node_header, send) if scope["type"] == "http" else send
            )

        return route

    async def serve(self, app: ASGIApp, tunnel: Tunnel) -> None:
        """The owner's side of a request that another node forwards."""
        scope: dict[str, Any] = dict(await tunnel.receive())
        name, role, plants = scope.pop("caller")
        plant = scope.pop("plant")
        scope |= {
            CALLER: Caller(name, Role(role), None if plants is None else frozenset(plants)),
            _FORWARDED: True,
        }
        if plant is not None:
            try:
                await self._take(plant, scope)
            except ServiceError as error:
                return await tunnel.send({"type": "declined", "reason": error.message})
        await tunnel.send({"type": "taken"})
        # Wait for proof that the other node got "taken". Else it could retry, and a reset would run twice.
        unread = [await tunnel.receive()]

        async def receive() -> Message:
            try:
                return unread.pop() if unread else await tunnel.receive()
            except TunnelBroken:
                return {"type": f"{scope['type']}.disconnect", "code": 1006}

        async def send(message: Message) -> None:
            with suppress(TunnelBroken):  # `receive` tells that the client has gone.
                await tunnel.send(message)

        await app(scope, receive, send)
        await send({"type": "ended", "refusal": REFUSAL in scope and list(scope[REFUSAL])})

    async def _add_node_header(self, send: Send, message: Message) -> None:
        if message["type"] == "http.response.start":
            signature = (b"loopwarden-node", self._membership.node.encode())
            message = {**message, "headers": [*message.get("headers", ()), signature]}
        await send(message)

    async def _forward(self, scope: Scope, receive: Receive, send: Send) -> bool:
        """False if the request is this node's to answer."""
        endpoint, plant = scope[TARGET]
        if endpoint is None or _FORWARDED in scope:
            return False
        if endpoint.path == "/v1/reports/{}":  # A report is in the memory of the node that its key names.
            node = scope["path"].rpartition("/")[2].partition(".")[0]
            if node == self._membership.node or node not in self._membership.nodes:
                return False
            await self._forward_to(node, None, scope, receive, send)
            return True
        if endpoint.method in _READS or endpoint.path.endswith("/replay"):
            return False
        if endpoint.path.startswith("/v1/alarms/"):
            plant = await self._plant_of_alarm(scope["path"].split("/")[3], scope[CALLER])
        # The route refuses an id that is not one, which must not become a subject.
        return bool(plant and PLANT_ID.fullmatch(plant)) and await self._to_owner(plant, scope, receive, send)

    async def _to_owner(self, plant: str, scope: Scope, receive: Receive, send: Send) -> bool:
        deadline = time.monotonic() + _HANDOVER_SECONDS
        while True:
            changed = self._membership.changed
            self._membership.require_lease()
            try:
                if (owner := self._membership.owner(plant)) == self._membership.node:
                    await self._take(plant, scope)
                    return False
                await self._forward_to(str(owner), plant, scope, receive, send)
            except Moving:
                if time.monotonic() >= deadline or self.stopping.is_set():
                    raise
                with suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), 0.25)
            else:
                return True

    async def _take(self, plant: str, scope: Scope) -> None:
        await self._ownership.take(plant, create=scope.get("method") == "PUT")

    async def _forward_to(
        self, node: str, plant: str | None, scope: Scope, receive: Receive, send: Send
    ) -> None:
        """Raises `Moving` only while nothing of the request has been read."""
        async with self._tunnels.to(node) as tunnel:
            try:
                await tunnel.send(_opening(plant, scope))
                answer = await tunnel.receive()
            except TunnelBroken:
                raise Moving(
                    "the node that owns the plant does not answer; another will take it over"
                ) from None
            if answer["type"] == "declined":
                raise Moving(answer["reason"])
            tasks = [asyncio.create_task(_pass_on(receive, tunnel))]
            if scope["type"] == "websocket":
                tasks.append(asyncio.create_task(self._end_with_this_node(tunnel)))
            try:
                # The client has gone, or uvicorn has closed its socket, as after an unanswered ping.
                with suppress(OSError, RuntimeError):
                    while (message := await tunnel.receive())["type"] != "ended":
                        await send(message)
                    if message["refusal"]:
                        scope[REFUSAL] = Refusal(*message["refusal"])
            finally:
                for task in tasks:
                    task.cancel()

    async def _end_with_this_node(self, tunnel: Tunnel) -> None:
        await self.stopping.wait()
        with suppress(Unavailable):
            await tunnel.send({"type": "websocket.disconnect", "code": 1012, STOPPING: True})


def _opening(plant: str | None, scope: Scope) -> Message:
    caller: Caller = scope.get(CALLER) or Caller("", Role.VIEW, frozenset())
    return {key: scope[key] for key in _CARRIED if key in scope} | {
        "headers": [header for header in scope["headers"] if header[0] in _HEADERS],
        "caller": [caller.name, caller.role, None if caller.plants is None else list(caller.plants)],
        "plant": plant,
    }


async def _pass_on(receive: Receive, tunnel: Tunnel) -> None:
    with suppress(TunnelBroken):
        while True:
            await tunnel.send(message := await receive())
            if message["type"].endswith(".disconnect"):
                return
