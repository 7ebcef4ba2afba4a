"""Keeps the bodies of HTTP requests within the server's memory budget."""

import asyncio

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .. import limits
from ..errors import RequestTimeout, Unavailable
from ..sessions.memory_budget import MemoryBudget

CHARGE = "loopwarden.charge"
"""The key in a request's scope of a function that counts more bytes as the request's, or refuses them."""


class Uploads:
    """ASGI middleware. A body counts from its arrival until its request is answered."""

    def __init__(self, app: ASGIApp, budget: MemoryBudget) -> None:
        self._app, self._budget = app, budget

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        held, complete = 0, False

        def charge(size: int) -> None:
            nonlocal held
            held += size
            self._budget.add(size)
            if not self._budget.has_room(held):
                raise Unavailable(
                    f"more than {limits.BACKLOG_BYTES // limits.MIB} MiB of requests wait for an answer; "
                    "send this one again shortly"
                )

        async def counted() -> Message:
            nonlocal complete
            if complete:
                return await receive()
            try:
                async with asyncio.timeout(limits.SILENT_SECONDS):
                    message = await receive()
            except TimeoutError:
                raise RequestTimeout(f"the body stopped coming for {limits.SILENT_SECONDS} s") from None
            complete = not message.get("more_body")
            charge(len(message.get("body", b"")))
            return message

        scope[CHARGE] = charge
        try:
            await self._app(scope, counted, send)
        finally:
            self._budget.remove(held)
