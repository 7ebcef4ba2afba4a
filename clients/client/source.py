"""Reads a caller's samples ahead of the stream, so that a source that waits never holds results back."""

import asyncio
import threading
from collections import deque
from collections.abc import AsyncIterable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from .encoding import encode_sample, is_placed
from .errors import ClientError

Samples = Iterable[Mapping[str, Any]] | AsyncIterable[Mapping[str, Any]]


@dataclass(slots=True)
class Outgoing:
    """A sample encoded as soon as it was read, since its source may reuse the dict or its arrays."""

    index: int
    body: bytes
    is_placed: bool = True
    """Whether it came with a `k` or a `t`, by which the server recognises a repeat."""
    given_k: int | None = None
    """The step that the stream gave it, if it came with neither."""
    error: ClientError | None = None
    """Why it cannot be sent."""

    def message(self) -> bytes:
        if self.given_k is None or self.body == b"{}":
            return self.body
        return b'{"k":%d,%b' % (self.given_k, self.body[1:])


class Source:
    """Fills `waiting` with at most `capacity` samples. A blocking iterable is read on its own thread."""

    def __init__(self, samples: Samples, capacity: int) -> None:
        self.waiting: deque[Outgoing] = deque()
        self.changed = asyncio.Event()
        """Set after a sample comes or the source ends. Clear it before looking."""
        self.ended = False
        self.error: BaseException | None = None
        """What the source raised, if that is how it ended."""
        self._capacity = capacity
        self._count = 0
        self._closed = False
        self._loop = asyncio.get_running_loop()
        self._notified = False
        self._room: asyncio.Event | threading.Event
        self._task: asyncio.Task[None] | None = None
        if isinstance(samples, AsyncIterable):
            self._room = asyncio.Event()
            self._task = asyncio.create_task(self._read_async(samples, self._room))
        else:
            self._room = threading.Event()
            # A daemon, because a live source may block for ever.
            threading.Thread(
                target=self._read, args=(samples, self._room), name="loopwarden-source", daemon=True
            ).start()

    def make_room(self) -> None:
        """Call after taking from `waiting`."""
        self._room.set()

    async def close(self) -> None:
        self._closed = True
        self._room.set()
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])

    def _read(self, samples: Iterable[Mapping[str, Any]], room: threading.Event) -> None:
        try:
            for sample in samples:
                self._add(sample)
                while len(self.waiting) >= self._capacity and not self._closed:
                    room.wait()
                    room.clear()
                if self._closed:
                    return
        except BaseException as error:
            self.error = error
        self.ended = True
        self._notify()

    async def _read_async(self, samples: AsyncIterable[Mapping[str, Any]], room: asyncio.Event) -> None:
        try:
            async for sample in samples:
                self._add(sample)
                while len(self.waiting) >= self._capacity:
                    await room.wait()
                    room.clear()
        except Exception as error:
            self.error = error
        finally:
            self.ended = True
            self._notify()

    def _add(self, sample: Mapping[str, Any]) -> None:
        try:
            outgoing = Outgoing(self._count, encode_sample(sample, self._count), is_placed(sample))
        except ClientError as error:
            outgoing = Outgoing(self._count, b"", is_placed(sample), error=error)
        self._count += 1
        self.waiting.append(outgoing)
        self._notify()

    def _notify(self) -> None:
        # One wake-up serves every sample that comes before it is handled.
        if not self._notified:
            self._notified = True
            with suppress(RuntimeError):  # The loop has closed while the source was waiting.
                self._loop.call_soon_threadsafe(self._wake)

    def _wake(self) -> None:
        self._notified = False
        self.changed.set()
