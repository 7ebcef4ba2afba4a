"""Senders that cost far less than a server does: frames are made beforehand, and replies are not decoded."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import NamedTuple, cast

import numpy as np
from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.uri import parse_uri

_LONGEST_RUN_SECONDS = 600


class Timing(NamedTuple):
    rate: float
    """Messages a second, over all sockets."""
    median: float
    p99: float
    """Seconds from sending a message to its reply."""


class Sender(asyncio.Protocol):
    """One socket. It keeps up to `window` messages unanswered."""

    def __init__(self, url: str) -> None:
        self.opened = asyncio.Event()
        self._url = url
        self._buffer = bytearray()
        self._unsent: deque[bytes] = deque()
        self._sent_at: deque[float] = deque()
        self._latencies: list[float] = []
        self._done: asyncio.Future[list[float]] = asyncio.Future()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.transport.write(ClientProtocol(parse_uri(self._url)).connect().serialize())

    async def send(self, frames: Sequence[bytes], window: int) -> list[float]:
        self._unsent, self._latencies, self._done = deque(frames), [], asyncio.Future()
        self._write(window)
        return await self._done

    def data_received(self, data: bytes) -> None:
        buffer = self._buffer
        buffer += data
        if not self.opened.is_set():
            if (end := buffer.find(b"\r\n\r\n")) < 0:
                return
            del buffer[: end + 4]
            self.opened.set()
        now, start, replies = time.perf_counter(), 0, 0
        while len(buffer) >= start + 2:
            length, body = buffer[start + 1], start + 2
            if length >= 126:
                body += 2 if length == 126 else 8
                length = int.from_bytes(buffer[start + 2 : body])
            if len(buffer) < body + length:
                break
            opcode, start = buffer[start] & 15, body + length
            if opcode == Opcode.PING:
                self.transport.write(Frame(Opcode.PONG, bytes(buffer[body:start])).serialize(mask=True))
            elif opcode != Opcode.TEXT or buffer.startswith(b'{"error"', body):
                return self._fail(bytes(buffer[body:start]))
            else:
                self._latencies.append(now - self._sent_at.popleft())
                replies += 1
        del buffer[:start]
        self._write(replies)
        if not (self._sent_at or self._done.done()):
            self._done.set_result(self._latencies)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._sent_at:
            self._fail(exc)

    def _write(self, most: int) -> None:
        frames = [self._unsent.popleft() for _ in range(min(most, len(self._unsent)))]
        self._sent_at += [time.perf_counter()] * len(frames)
        self.transport.write(b"".join(frames))

    def _fail(self, reason: object) -> None:
        if not self._done.done():
            self._done.set_exception(RuntimeError(f"{self._url} refused or closed: {reason!r}"))


def framed(messages: Sequence[bytes]) -> list[bytes]:
    return [Frame(Opcode.TEXT, message).serialize(mask=True) for message in messages]


@asynccontextmanager
async def senders(url: str, plant_ids: Sequence[str]) -> AsyncIterator[list[Sender]]:
    opened: list[Sender] = []
    try:
        for plant_id in plant_ids:
            sender = Sender(f"ws{url.removeprefix('http')}/v1/plants/{plant_id}/stream")
            port = int(url.rpartition(":")[2])
            await asyncio.get_running_loop().create_connection(lambda s=sender: s, "127.0.0.1", port)
            opened.append(sender)
            await sender.opened.wait()
        yield opened
    finally:
        for sender in opened:
            sender.transport.close()
        await asyncio.sleep(0)


async def flat_out(sockets: Sequence[Sender], frames: Sequence[bytes], window: int) -> Timing:
    """Every socket sends all the frames, each as soon as its window has room."""
    began = time.perf_counter()
    async with asyncio.timeout(_LONGEST_RUN_SECONDS):
        return _timing(await asyncio.gather(*(sender.send(frames, window) for sender in sockets)), began)


async def paced(sockets: Sequence[Sender], frames: Sequence[bytes], period: float) -> Timing:
    """Every socket sends a frame each period, at a phase of its own. A late send counts as latency."""
    began = time.perf_counter()

    async def follow(number: int, sender: Sender) -> list[float]:
        latencies = []
        for step, frame in enumerate(frames):
            due = began + (step + number / len(sockets)) * period
            behind = max(time.perf_counter() - due, 0) if step else 0
            await asyncio.sleep(due - time.perf_counter())
            latencies.append(behind + (await sender.send([frame], 1))[0])
        return latencies

    async with asyncio.timeout(_LONGEST_RUN_SECONDS):
        return _timing(await asyncio.gather(*map(follow, range(len(sockets)), sockets)), began)


def _timing(latencies: Sequence[Sequence[float]], began: float) -> Timing:
    elapsed, every = time.perf_counter() - began, np.concatenate(latencies)
    return Timing(len(every) / elapsed, *np.percentile(every, [50, 99]).tolist())


def typical(rounds: Sequence[Timing]) -> Timing:
    """The median of each figure."""
    return Timing(*np.median(rounds, axis=0).tolist())
