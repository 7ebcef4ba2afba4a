"""The WebSocket routes: samples in and results out, and results for viewers."""

import asyncio
from collections import deque
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

import orjson
from fastapi import APIRouter, WebSocket, WebSocketDisconnect, status
from fastapi.websockets import WebSocketState

from .. import limits
from ..errors import RefusedSample, ServiceError, Stopping, TooLarge, Unavailable
from ..queries.history import History
from ..sessions.fleet import Fleet
from ..sessions.memory_budget import MemoryBudget
from ..sessions.request_batch import OrderedSource
from ..sessions.session import Session
from ..sessions.subscribers import Subscriber

STOPPING = "loopwarden.stopping"
"""Marks the disconnect of a forwarding node that stops. Its client still waits for the answers."""

# Sending does not yield while the socket has room, so yield to other tasks after this many sends.
_SENDS_PER_TURN = 128


def socket_routes(fleet: Fleet, history: History) -> APIRouter:
    router = APIRouter(prefix="/v1/plants/{plant_id}")

    @router.websocket("/stream")
    async def stream(socket: WebSocket, plant_id: str, stop_on_error: bool = False) -> None:
        connection = _Stream(
            socket, await fleet.session(plant_id), OrderedSource(stop_on_error), fleet.budget
        )
        await socket.accept()
        await connection.run()

    @router.websocket("/watch")
    async def watch(socket: WebSocket, plant_id: str, samples: bool = False) -> None:
        annotator = history.annotator(plant_id) if samples else None
        # Joined before the handshake ends, so that a connected viewer misses nothing sent afterwards.
        with (await fleet.session(plant_id)).subscribers.join(annotator) as subscriber:
            await socket.accept()
            await _until_either_ends(_ignore_input(socket), _show(socket, subscriber))

    return router


async def close_with(socket: WebSocket, error: ServiceError) -> None:
    """Say why, then close. A refused handshake would hide the reason from a browser, so it is accepted."""
    if isinstance(error, Unavailable):
        code = status.WS_1013_TRY_AGAIN_LATER
    else:
        code = status.WS_1011_INTERNAL_ERROR if error.status >= 500 else status.WS_1008_POLICY_VIOLATION
    with suppress(WebSocketDisconnect):
        if socket.application_state is WebSocketState.CONNECTING:
            await socket.accept()
        await _send(socket, orjson.dumps(error.to_json()))
        await socket.close(code, error.code)


class _Stream:
    """Reads ahead of its answers, up to a bound; past it, TCP slows the sender down."""

    def __init__(
        self, socket: WebSocket, session: Session, source: OrderedSource, budget: MemoryBudget
    ) -> None:
        self._socket = socket
        self._session = session
        self._source = source
        self._budget = budget
        self._unanswered: deque[tuple[asyncio.Future[Any], int]] = deque()
        self._bytes = 0
        self._received = asyncio.Event()
        self._answered = asyncio.Event()

    async def run(self) -> None:
        # The reason for closing queues up like any answer, behind those that are still due.
        self._session.closed.add_done_callback(self._expect)
        try:
            await _until_either_ends(self._read(), self._answer())
        finally:
            self._session.closed.remove_done_callback(self._expect)
            # What has been read is still taken, so it counts until then.
            for reply, size in self._unanswered:
                reply.add_done_callback(lambda _, size=size: self._budget.remove(size))  # type: ignore[misc]

    async def _read(self) -> None:
        while (message := await self._socket.receive())["type"] == "websocket.receive":
            text = message.get("text")
            body = message["bytes"] if text is None else text.encode()
            self._expect(self._session.submit(body, self._source), self._session.weight_of(body))
            while len(self._unanswered) >= limits.STREAM_MESSAGES or self._bytes >= limits.STREAM_BYTES:
                self._answered.clear()
                await self._answered.wait()
            while not self._budget.has_room(self._bytes):
                await self._budget.shrunk()
        if STOPPING in message:
            last: asyncio.Future[ServiceError] = asyncio.Future()
            last.set_result(Stopping())
            self._expect(last)
            await asyncio.Future()  # Cancelled once `_answer` reaches that error.

    def _expect(self, reply: asyncio.Future[Any], size: int = 0) -> None:
        self._unanswered.append((reply, size))
        self._bytes += size
        self._budget.add(size)
        self._received.set()

    async def _answer(self) -> None:
        sent = 0
        while True:
            while not self._unanswered:
                self._received.clear()
                await self._received.wait()
            reply, size = self._unanswered[0]
            await _send(self._socket, self._message(await reply))
            self._unanswered.popleft()
            self._bytes -= size
            self._budget.remove(size)
            self._answered.set()
            if (sent := sent + 1) % _SENDS_PER_TURN == 0:
                await asyncio.sleep(0)

    def _message(self, outcome: bytes | ServiceError) -> bytes:
        """Raises a refusal that ends the stream."""
        if isinstance(outcome, bytes):
            return outcome
        if self._source.stop_on_error or not isinstance(outcome, RefusedSample | TooLarge):
            raise outcome
        return orjson.dumps(outcome.to_json())


async def _show(socket: WebSocket, subscriber: Subscriber) -> None:
    while True:
        for _ in range(_SENDS_PER_TURN):
            await _send(socket, await subscriber.next_message())
        await asyncio.sleep(0)


async def _ignore_input(socket: WebSocket) -> None:
    while (message := await socket.receive())["type"] == "websocket.receive":
        pass
    if STOPPING in message:
        raise Stopping


async def _send(socket: WebSocket, message: bytes) -> None:
    try:
        await socket.send_text(message.decode())
    except RuntimeError as error:
        # What uvicorn raises once it has closed the socket itself, as after an unanswered ping.
        raise WebSocketDisconnect from error


async def _until_either_ends(reading: Coroutine[Any, Any, None], writing: Coroutine[Any, Any, None]) -> None:
    tasks = [asyncio.create_task(reading), asyncio.create_task(writing)]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        outcomes = await asyncio.gather(*tasks, return_exceptions=True)
    if outcomes[0] is None:  # The peer has gone, so there is nobody to tell.
        return
    for outcome in outcomes:
        if isinstance(outcome, Exception) and not isinstance(outcome, WebSocketDisconnect):
            raise outcome
