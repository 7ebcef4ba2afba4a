"""How middleware, which has no route's handlers around it, refuses a request or ends a socket."""

from typing import NamedTuple

import orjson
from fastapi import Response, WebSocket
from starlette.types import Message, Receive, Scope, Send
from starlette.websockets import WebSocketState

from ..errors import ForeignOrigin, ServiceError, Unauthorized, Unavailable
from .scope import REFUSAL
from .sockets import close_with


class Refusal(NamedTuple):
    code: str
    status: int


def note_refusal(scope: Scope, error: ServiceError) -> None:
    # Not the error itself: through its traceback it would keep a large body alive in a cycle.
    scope[REFUSAL] = Refusal(error.code, error.status)


def error_reply(error: ServiceError) -> Response:
    reply = Response(orjson.dumps(error.to_json()), error.status, media_type="application/json")
    if isinstance(error, Unauthorized):
        # Never a Basic challenge: a browser would keep the answer, and add it to any page's requests.
        reply.headers["WWW-Authenticate"] = "Bearer"
    elif isinstance(error, Unavailable):
        reply.headers["Retry-After"] = "1"
    return reply


class ReplyTracker:
    """Tracks what has been sent through `send`, so that it can report an error in the way still possible."""

    def __init__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._scope, self._receive, self._send = scope, receive, send
        self._last: str | None = None

    async def send(self, message: Message) -> None:
        self._last = message["type"]
        await self._send(message)

    async def refuse(self, error: ServiceError) -> None:
        scope, last = self._scope, self._last
        if last == "websocket.close" or (last and scope["type"] == "http"):
            return  # The server breaks off a reply that is left unfinished.
        note_refusal(scope, error)
        if scope["type"] == "http":
            return await error_reply(error)(scope, self._receive, self._send)
        socket = WebSocket(scope, self._receive, self._send)
        if isinstance(error, ForeignOrigin):
            return await socket.close()  # Before the handshake, this is a 403.
        socket.client_state = WebSocketState.CONNECTED  # Its first message may have been read already.
        if last is not None:
            socket.application_state = WebSocketState.CONNECTED
        await close_with(socket, error)
