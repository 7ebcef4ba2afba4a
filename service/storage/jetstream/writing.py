"""Adds entries to plants' chains: one at a time for each plant, each with a compare-and-set."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Protocol
from weakref import WeakValueDictionary

import orjson

from ...errors import StorageError
from ..alarm_interface import AlarmWrite
from ..interface import Record
from .entries import (
    PART_BYTES,
    Batch,
    Entry,
    Head,
    HistoryUpdate,
    Parts,
    State,
    Subjects,
    alarm_row,
    as_text,
    checksum,
    in_batches,
    last_seconds,
    size_of,
)
from .reading import Reader
from .stream import Expectation, Stream

_INLINE_BYTES = 2**15
"""More goes into parts, at the cost of a second round trip, so that the last entry stays quick to fetch."""

_PARTS_AT_ONCE = 8


class WriteRights(Protocol):
    """Which plants this process may write to."""

    def holds(self, plant: str) -> bool:
        """Asked before each attempt to write, and again before a write is reported as done."""

    def check(self) -> None:
        """Raise `StorageError` while this process may write to no plant at all."""

    def lose(self, plant: str) -> None:
        """A write has failed, so the chain may be ahead of all that this process remembers of the plant."""


class AllRights:
    """For a process that needs no lease, such as a migration."""

    def holds(self, plant: str) -> bool:
        return True

    def check(self) -> None:
        pass

    def lose(self, plant: str) -> None:
        pass


class Writer:
    def __init__(self, stream: Stream, subjects: Subjects, reader: Reader, rights: WriteRights) -> None:
        self.stream, self.subjects, self.rights = stream, subjects, rights
        self.heads: dict[str, Head] = {}
        self._reader = reader
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    @asynccontextmanager
    async def transaction(self, plant: str) -> AsyncIterator["PlantTransaction"]:
        async with self._locks.setdefault(plant, asyncio.Lock()):
            yield PlantTransaction(self, plant, self.heads.get(plant) or await self._reader.head(plant))


class PlantTransaction:
    """One change to one plant: any parts, then the entry that makes them count."""

    def __init__(self, writer: Writer, plant: str, head: Head) -> None:
        self.plant, self.head = plant, head
        self._writer = writer

    async def stage(self, value: bytes, kind: str = "data") -> Parts:
        starts = range(0, len(value) or 1, PART_BYTES)
        return [await self._part(value[start : start + PART_BYTES], kind) for start in starts]

    async def stage_records(self, records: Sequence[Record], seconds: float | None) -> list[Batch]:
        """`seconds` is the log's latest time before these."""
        runs, batches = list(in_batches(records)), []
        for start in range(0, len(runs), _PARTS_AT_ONCE):
            some = runs[start : start + _PARTS_AT_ONCE]
            stored = await asyncio.gather(*(self._part(orjson.dumps(as_text(run)), "data") for run in some))
            for seq, run in zip(stored, some, strict=True):
                seconds = last_seconds(run, seconds)
                batches.append(Batch(seq, run[-1].k + 1, seconds))
        return batches

    async def commit(
        self,
        state: State,
        alarms: AlarmWrite | None = None,
        records: Sequence[Record] = (),
        batches: Sequence[Batch] = (),
        history: HistoryUpdate | None = None,
    ) -> Head:
        if alarms is not None:
            state, history = self._with_alarms(state, alarms)
        # An entry with events outlives its samples, so it never holds them itself.
        if records and (history or sum(map(size_of, records)) > _INLINE_BYTES):
            before = self.head.state.log
            records, batches = (), await self.stage_records(records, before.seconds if before else None)
        kept = history and await self._inline_or_staged(history.encode())
        try:
            return await self._append(state, records, batches, kept)
        except BaseException:
            self._writer.rights.lose(self.plant)
            raise

    async def claim(self) -> None:
        await self._append(self.head.state, (), (), None)

    def _with_alarms(self, state: State, write: AlarmWrite) -> tuple[State, HistoryUpdate | None]:
        """An alarm's counts change with every sample. They join the history with the next event."""
        if write.version != state.alarm_state_version + 1:
            raise StorageError(f"the stored alarms of {self.plant!r} have changed under this server")
        changed = state.changed | {row[0]: row for row in as_text(write.alarms)}
        state = replace(state, alarm_state=write.alarm_state.decode(), alarm_state_version=write.version)
        if not write.events:
            return replace(state, changed=changed), None
        return replace(state, changed={}), HistoryUpdate(list(map(alarm_row, changed.values())), write.events)

    async def _inline_or_staged(self, value: bytes) -> str | Parts:
        return value.decode() if len(value) <= _INLINE_BYTES else await self.stage(value, "event")

    async def _append(
        self,
        state: State,
        records: Sequence[Record],
        batches: Sequence[Batch],
        history: str | Parts | None,
    ) -> Head:
        writer = self._writer
        data = Entry(
            writer=secrets.token_hex(6),
            after=self.head.seq,
            link=self.head.checksum,
            state=state,
            records=records,
            batches=batches,
            history=history,
        ).encode()
        expecting = Expectation(writer.subjects.entry(self.plant), self.head.seq)
        writer.heads.pop(self.plant, None)
        subject = writer.subjects.entry(self.plant, "data" if history is None else "event")
        seq = await writer.stream.publish(subject, data, expecting, self._require_right)
        self._require_right()
        self.head = writer.heads[self.plant] = Head(seq, checksum(data), state)
        return self.head

    async def _part(self, data: bytes, kind: str) -> int:
        subject = self._writer.subjects.part(self.plant, kind)
        return await self._writer.stream.publish(subject, data, allowed=self._require_right)

    def _require_right(self) -> None:
        if not self._writer.rights.holds(self.plant):
            raise StorageError(f"this node no longer owns the plant {self.plant!r}")
