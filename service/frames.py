"""uvicorn's WebSocket, with a short way for the frames that carry samples and results.

The library takes a frame through some forty calls, and stops and restarts reading for each message. That
costs more than estimating a sample. So a short text message in one frame (RFC 6455, 5.2) is read and written
here. Every other frame goes to the library untouched: control frames, fragments, and all that is wrong.
"""

import asyncio
from collections import deque
from typing import Any

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import apply_mask  # type: ignore[attr-defined]
from websockets.protocol import OPEN

SHORTCUT = "loopwarden.shortcut"
"""The key in a socket's scope of its `QuickFrames`, while it is connected to this very server."""

_FINAL, _CONTROL, _MASKED = 0x80, 0x08, 0x80
_WHOLE_TEXT = _FINAL | 0x01
_MASK_BYTES = 4
_IN_TWO_BYTES, _IN_EIGHT_BYTES = 126, 127  # In place of a length, these say that it follows.
_SHORT = 2**16


class QuickFrames(WebSocketsSansIOProtocol):
    """It must be given no extension, and a size limit of at least 64 KiB."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.queue: Any = _Inbox()
        self._cut_header = b""
        self._owed = 0  # The rest of a frame that the library has begun.
        self._fragmented = False

    def handle_connect(self, event: Any) -> None:
        super().handle_connect(event)
        if scope := getattr(self, "scope", None):  # A refused handshake has none.
            scope[SHORTCUT] = self

    def connection_lost(self, exc: Exception | None) -> None:
        getattr(self, "scope", {}).pop(SHORTCUT, None)  # Or only the collector of cycles would free them.
        super().connection_lost(exc)

    def is_idle(self) -> bool:
        """Whether no message waits, and `write_text` may be called."""
        return not self.queue.messages and self._has_room()

    def write_text(self, payload: bytes) -> None:
        if _IN_TWO_BYTES <= len(payload) < _SHORT:
            self.transport.write(b"\x81\x7e%b%b" % (len(payload).to_bytes(2), payload))
        else:
            self.conn.send_text(payload)
            self.transport.write(b"".join(self.conn.data_to_send()))

    def data_received(self, data: bytes) -> None:
        if not self.handshake_initiated:  # The HTTP server hands over the request, and nothing behind it.
            return super().data_received(data)
        data, self._cut_header = self._cut_header + data, b""
        start = self._pass_on(data, 0, self._owed) if self._owed else 0
        while start < len(data):
            start = self._take_frame(data, start)
        # After a close of ours, reading must go on to find the peer's.
        if len(self.queue.messages) > 1 and not self.read_paused and self.conn.state is OPEN:
            self.read_paused = True
            self.transport.pause_reading()

    async def send(self, message: Any) -> None:
        if (text := message.get("text")) is not None and self._has_room():
            self.write_text(text.encode())
        else:
            await super().send(message)

    def _has_room(self) -> bool:
        return self.conn.state is OPEN and self.writable.is_set() and not self.disconnected

    def _take_frame(self, data: bytes, start: int) -> int:
        """Returns where the next one starts."""
        at = start + 2
        kind, code = (data[start], data[start + 1]) if at <= len(data) else (0, 0)
        length = code & ~_MASKED
        if length >= _IN_TWO_BYTES:
            at += 8 if length == _IN_EIGHT_BYTES else 2
            length = int.from_bytes(data[start + 2 : at])
        if at > len(data):
            self._cut_header = data[start:]
            return len(data)
        body = at + _MASK_BYTES if code & _MASKED else at
        stop = body + length
        is_usual = kind == _WHOLE_TEXT and body > at and length < _SHORT and not self._fragmented
        if is_usual and stop <= len(data) and self.conn.state is OPEN:
            try:
                text = apply_mask(data[body:stop], data[at:body]).decode()
            except UnicodeDecodeError:
                pass
            else:
                self.queue.put_nowait({"type": "websocket.receive", "text": text})
                return stop
        if not kind & _CONTROL:
            self._fragmented = not kind & _FINAL
        return self._pass_on(data, start, stop)

    def _pass_on(self, data: bytes, start: int, stop: int) -> int:
        self._owed = max(stop - len(data), 0)
        super().data_received(data[start:stop])
        return len(data) if self.transport.is_closing() else stop


class _Inbox:
    """As much of `asyncio.Queue` as uvicorn uses, for one reader at a time."""

    def __init__(self) -> None:
        self.messages: deque[Any] = deque()
        self._loop = asyncio.get_running_loop()
        self._filled: asyncio.Future[None] | None = None

    def put_nowait(self, message: Any) -> None:
        self.messages.append(message)
        if self._filled is not None and not self._filled.done():
            self._filled.set_result(None)

    async def get(self) -> Any:
        if not self.messages:
            self._filled = self._loop.create_future()
            await self._filled
        return self.messages.popleft()

    def empty(self) -> bool:
        return not self.messages
