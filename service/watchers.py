"""Hands results to viewers, without ever waiting for one."""

import asyncio
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import orjson

from . import limits
from .errors import ServiceError
from .storage import Record


class Watcher:
    """One viewer's bounded queue. When it overflows, the oldest results make way and the viewer is told."""

    def __init__(self) -> None:
        self._results: deque[tuple[int, int, bytes]] = deque()
        self._bytes = 0
        self._gaps: deque[dict[str, int]] = deque()
        self._error: ServiceError | None = None
        self._changed = asyncio.Event()

    def offer(self, revision: int, records: Sequence[Record]) -> None:
        for record in records:
            self._results.append((revision, record.k, record.result))
            self._bytes += len(record.result)
        while self._bytes > limits.WATCH_BYTES and len(self._results) > 1:
            self._drop_oldest()
        self._changed.set()

    def end(self, error: ServiceError) -> None:
        self._error = error
        self._changed.set()

    async def next_message(self) -> bytes:
        """A result or a gap notice, as JSON. Raises the reason once the watch has ended."""
        while not (self._gaps or self._results):
            if self._error is not None:
                raise self._error
            self._changed.clear()
            await self._changed.wait()
        if self._gaps:
            return orjson.dumps({"gap": self._gaps.popleft()})
        result = self._results.popleft()[2]
        self._bytes -= len(result)
        return result

    def _drop_oldest(self) -> None:
        revision, k, result = self._results.popleft()
        self._bytes -= len(result)
        if not self._gaps or self._gaps[-1]["revision"] != revision:
            self._gaps.append({"revision": revision, "from_k": k, "to_k": k, "missed": 0})
        self._gaps[-1]["to_k"] = k
        self._gaps[-1]["missed"] += 1


class Audience:
    """The viewers of one plant."""

    def __init__(self) -> None:
        self._watchers: set[Watcher] = set()

    @contextmanager
    def join(self) -> Iterator[Watcher]:
        watcher = Watcher()
        self._watchers.add(watcher)
        try:
            yield watcher
        finally:
            self._watchers.discard(watcher)

    def publish(self, revision: int, records: Sequence[Record]) -> None:
        for watcher in self._watchers:
            watcher.offer(revision, records)

    def dismiss(self, error: ServiceError) -> None:
        for watcher in self._watchers:
            watcher.end(error)
        self._watchers.clear()
