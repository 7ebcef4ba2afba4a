"""Reads plants' chains, and verifies each link: a message that NATS has lost is an error, never a gap."""

import asyncio
import math
from collections.abc import AsyncGenerator, Awaitable, Callable, Collection, Sequence
from contextlib import aclosing
from typing import TypeVar

import orjson

from ...errors import StorageError
from ..interface import Record
from .entries import PROBE, Batch, Closed, Entry, Head, Log, Parts, Subjects, checksum, records_of
from .stream import Stream

T = TypeVar("T")

_HEADS_AT_ONCE = 64
_FIRST_BATCH, _LARGEST_BATCH = 8, 512  # entries
_MOST_SKIPPED = 256
"""After so many records that are not wanted, searching anew is quicker than reading on."""


class Missing(StorageError):
    def __init__(self, plant: str, seq: int) -> None:
        super().__init__(f"the stored log of {plant!r} is damaged: message {seq} is missing or altered")


class Axis:
    """A key to search a log by: step or time. Neither ever decreases along a log."""

    def __init__(
        self, of: Callable[[Record], float | None], end: Callable[[Log | Batch], float | None]
    ) -> None:
        self.of, self._end = of, end

    def reaches(self, records: Log | Batch, value: float) -> bool:
        end = self._end(records)
        return end is not None and end >= value


STEPS = Axis(lambda record: record.k, lambda records: records.next_k and records.next_k - 1)
TIMES = Axis(lambda record: record.seconds, lambda records: records.seconds)


class Reader:
    """It has no cache, and asks the stream's leader where a chain ends, so no node reads stale data."""

    def __init__(self, stream: Stream, subjects: Subjects) -> None:
        self._stream, self._subjects = stream, subjects

    async def head(self, plant: str) -> Head:
        last = await self._stream.last(self._subjects.entry(plant))
        return Head() if last is None else Head(last.seq, checksum(last.data), Entry.decode(last.data).state)

    async def names(self) -> list[str]:
        """The ids that have parts, as every plant file is one. Some may be deleted, or not yet created."""
        subjects = await self._stream.subjects(self._subjects.part("*", "data"))
        return sorted(set(map(Subjects.plant_of, subjects)) - {PROBE})

    async def heads(self, plants: Sequence[str]) -> dict[str, Head]:
        found: list[Head] = []
        for start in range(0, len(plants), _HEADS_AT_ONCE):
            found += await asyncio.gather(*map(self.head, plants[start : start + _HEADS_AT_ONCE]))
        return dict(zip(plants, found, strict=True))

    async def value(self, plant: str, parts: Parts) -> bytes:
        pieces = []
        for seq in parts:
            if (stored := await self._stream.at(seq)) is None:
                raise Missing(plant, seq)
            pieces.append(stored.data)
        return b"".join(pieces)

    async def revisions(self, plant: str, head: Head) -> AsyncGenerator[Closed]:
        """Newest first, as far back as they are kept. The current one ends, for now, at the head."""
        if head.state.log is None:
            return
        revision = Closed(head.state.log, head.state.latest, head.seq)
        while True:
            yield revision
            if revision.log.earlier is None:
                return
            try:
                revision = Closed.decode(await self.value(plant, parts := revision.log.earlier))
            except Missing:
                if parts[0] < await self.horizon():
                    return
                raise
            if revision.log.document[0] < await self.horizon():
                return

    async def horizon(self) -> float:
        """What lay before this sequence number has expired."""
        first = await self._stream.next(self._subjects.all("data"), 1)
        return math.inf if first is None else first.seq

    async def read(self, plant: str, revision: Closed, from_k: int, to_k: int, limit: int) -> list[Record]:
        async def attempt(horizon: float) -> list[Record]:
            found: list[Record] = []
            async with aclosing(self._records(plant, revision, horizon, STEPS, from_k)) as runs:
                async for run in runs:
                    found += (record for record in run if from_k <= record.k <= to_k)
                    if len(found) >= limit or run[-1].k >= to_k:
                        break
            return found[:limit]

        return await self._retry_if_expired(attempt)

    async def find(self, plant: str, revision: Closed, axis: Axis, values: Collection[float]) -> list[Record]:
        async def attempt(horizon: float) -> list[Record]:
            found: list[Record] = []
            wanted = sorted(values, reverse=True)
            while wanted:
                async with aclosing(self._records(plant, revision, horizon, axis, wanted[-1])) as runs:
                    await _pick(runs, axis, wanted, found)
            return found

        return await self._retry_if_expired(attempt) if values else []

    async def _retry_if_expired(self, attempt: Callable[[float], Awaitable[T]]) -> T:
        horizon = await self.horizon()
        while True:
            try:
                return await attempt(horizon)
            except Missing:
                if horizon == (horizon := await self.horizon()):
                    raise

    async def _records(
        self, plant: str, revision: Closed, horizon: float, axis: Axis, value: float
    ) -> AsyncGenerator[Sequence[Record]]:
        """Runs of records to the log's end, from the one that reaches `value`."""
        if horizon > revision.end or not axis.reaches(revision.log, value):
            return
        first = await self._search(plant, max(revision.log.start, int(horizon)), revision.end, axis, value)
        async with aclosing(self._entries(plant, first, revision.end)) as entries:
            async for entry in entries:
                if entry.records:
                    yield entry.records
                for batch in entry.batches:
                    if batch.seq >= horizon and axis.reaches(batch, value):
                        yield records_of(orjson.loads(await self.value(plant, [batch.seq])))

    async def _search(self, plant: str, low: int, high: int, axis: Axis, value: float) -> int:
        """Bisect for the sequence number from which the next entry is the first to reach `value`."""
        while low < high:
            middle = (low + high) // 2
            if (stored := await self._stream.next(self._subjects.entry(plant), middle)) is None:
                raise Missing(plant, high)
            entry = Entry.decode(stored.data)
            if entry.state.log is None or axis.reaches(entry.state.log, value):
                high = min(middle, entry.after + 1)
            else:
                low = stored.seq + 1
        return low

    async def _entries(self, plant: str, seq: int, end: int) -> AsyncGenerator[Entry]:
        previous, most = None, _FIRST_BATCH
        while True:
            batch = await self._stream.batch(self._subjects.entry(plant), seq, most)
            if not batch:
                raise Missing(plant, end)
            for stored in batch:
                entry = Entry.decode(stored.data)
                linked = entry.after < seq if previous is None else (entry.after, entry.link) == previous
                if not linked or stored.seq > end:
                    raise Missing(plant, min(entry.after, end))
                yield entry
                if stored.seq == end:
                    return
                previous, seq = (stored.seq, checksum(stored.data)), stored.seq + 1
            most = min(4 * most, _LARGEST_BATCH)


async def _pick(
    runs: AsyncGenerator[Sequence[Record]], axis: Axis, wanted: list[float], found: list[Record]
) -> None:
    """Add the records at the `wanted` values (descending) to `found`. Stops where a new search is quicker."""
    count, skipped = len(wanted), 0
    async for run in runs:
        for record in run:
            skipped += 1
            if (place := axis.of(record)) is None:
                continue
            while wanted and wanted[-1] < place:
                wanted.pop()
            if not wanted:
                return
            if wanted[-1] == place:  # It stays wanted: several records may share a time.
                found.append(record)
                skipped = 0
            elif skipped > _MOST_SKIPPED and len(wanted) < count:
                return
    wanted.clear()
