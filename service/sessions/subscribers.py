"""Hands results to viewers, without ever waiting for one."""

import asyncio
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

import orjson

from .. import limits
from ..errors import ServiceError
from ..storage.interface import Record

_BATCH = 128  # results


class Annotator(Protocol):
    """Adds a plot's data to results. It is given records in order."""

    def skip(self) -> None:
        """Note that some records were left out."""

    async def annotate(self, revision: int, records: Sequence[Record]) -> list[bytes]:
        """Each record's result as JSON, with the additions."""


class Subscriber:
    """One viewer's bounded queue. When it overflows, the oldest results make way and the viewer is told."""

    def __init__(self, annotator: Annotator | None = None) -> None:
        self._annotator = annotator
        self._records: deque[tuple[int, Record]] = deque()
        self._annotated: deque[bytes] = deque()
        self._bytes = 0
        self._gaps: deque[dict[str, int]] = deque()
        self._error: ServiceError | None = None
        self._changed = asyncio.Event()

    def offer(self, revision: int, records: Sequence[Record]) -> None:
        for record in records:
            self._records.append((revision, record))
            self._bytes += len(record.result) + len(record.sample)
        while self._bytes > limits.WATCH_BYTES and len(self._records) > 1:
            self._drop_oldest()
        self._changed.set()

    def end(self, error: ServiceError) -> None:
        self._error = error
        self._changed.set()

    async def next_message(self) -> bytes:
        """A result or a gap notice, as JSON. Raises the reason once the watch has ended."""
        if self._annotated:
            return self._annotated.popleft()
        while not (self._gaps or self._records):
            if self._error is not None:
                raise self._error
            self._changed.clear()
            await self._changed.wait()
        if self._gaps:
            if self._annotator is not None:
                self._annotator.skip()
            return orjson.dumps({"gap": self._gaps.popleft()})
        revision, record = self._take()
        if self._annotator is None:
            return record.result
        batch = [record]
        while len(batch) < _BATCH and self._records and self._records[0][0] == revision:
            batch.append(self._take()[1])
        self._annotated.extend(await self._annotator.annotate(revision, batch))
        return self._annotated.popleft()

    def _take(self) -> tuple[int, Record]:
        revision, record = self._records.popleft()
        self._bytes -= len(record.result) + len(record.sample)
        return revision, record

    def _drop_oldest(self) -> None:
        revision, (k, *_) = self._take()
        if not self._gaps or self._gaps[-1]["revision"] != revision:
            self._gaps.append({"revision": revision, "from_k": k, "to_k": k, "missed": 0})
        self._gaps[-1]["to_k"] = k
        self._gaps[-1]["missed"] += 1


class Subscribers:
    """The viewers of one plant."""

    def __init__(self) -> None:
        self._subscribers: set[Subscriber] = set()

    @contextmanager
    def join(self, annotator: Annotator | None = None) -> Iterator[Subscriber]:
        subscriber = Subscriber(annotator)
        self._subscribers.add(subscriber)
        try:
            yield subscriber
        finally:
            self._subscribers.discard(subscriber)

    def publish(self, revision: int, records: Sequence[Record]) -> None:
        for subscriber in self._subscribers:
            subscriber.offer(revision, records)

    def end_all(self, error: ServiceError) -> None:
        for subscriber in self._subscribers:
            subscriber.end(error)
        self._subscribers.clear()
