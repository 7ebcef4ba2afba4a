"""ASGI messages as a bounded stream of bytes, which can be cut into pieces that NATS takes."""

import asyncio
import struct
from typing import Any

import orjson
from starlette.types import Message

from ..errors import Unavailable

_CHUNK_BYTES = 2**18
_FRAME = struct.Struct("!II")  # The lengths of a message's JSON and of its payload.
_PAYLOADS = ("body", "bytes", "text")


class TunnelBroken(Unavailable):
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
        head = _pack({name: value for name, value in message.items() if name != key} | {"payload": key})
        self._add(_FRAME.pack(len(head), len(payload)) + head + payload)

    async def receive(self) -> Message:
        while len(self._bytes) < (size := self._first_size()):
            await self._more()
        start = _FRAME.size + _FRAME.unpack_from(self._bytes)[0]
        message, payload = _unpack(self._bytes[_FRAME.size : start]), bytes(self._bytes[start:size])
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
            raise TunnelBroken

    async def _more(self) -> None:
        if self._closed:
            raise TunnelBroken
        self._filled.clear()
        await self._filled.wait()

    def _add(self, data: bytes) -> None:
        self._bytes += data
        self._filled.set()

    def _remove(self, size: int) -> None:
        del self._bytes[:size]
        self._emptied.set()


def _pack(message: Message) -> bytes:
    """As JSON. The bytes that ASGI has in headers, paths and queries go as Latin-1."""
    return orjson.dumps(message, default=lambda value: value.decode("latin-1"))


def _unpack(data: bytes | bytearray) -> dict[str, Any]:
    message: dict[str, Any] = orjson.loads(data)
    for key in message.keys() & {"raw_path", "query_string"}:
        message[key] = message[key].encode("latin-1")
    if "headers" in message:
        message["headers"] = [tuple(text.encode("latin-1") for text in pair) for pair in message["headers"]]
    return message
