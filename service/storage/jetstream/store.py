"""The store of a cluster: one replicated stream, with a chain of entries for each plant."""

import time
from collections.abc import Collection, Sequence
from contextlib import aclosing
from dataclasses import replace
from typing import Self

import orjson
from nats.aio.client import Client

from ...errors import StorageError
from ..alarm_interface import AlarmWrite, EventRow
from ..freshness import data_time
from ..interface import Record, Revision, Usage, log_changed, timestamp
from .alarms import JetStreamAlarms
from .entries import PROBE, Closed, Head, HistoryUpdate, Log, State, Subjects, last_seconds
from .expiry import GRACE_SECONDS, Expiry
from .reading import STEPS, TIMES, Missing, Reader
from .settings import Settings
from .stream import Conflict, Stream
from .writing import AllRights, PlantTransaction, Writer, WriteRights

_CLAIMS = 5


class JetStreamStore:
    """A `Store`. Any node may read any plant; it writes only those that its `rights` allow."""

    def __init__(
        self, stream: Stream, settings: Settings, name: str, rights: WriteRights, grace: float
    ) -> None:
        self._stream, self._subjects = stream, Subjects(name)
        self.reader = Reader(stream, self._subjects)
        self.writer = Writer(stream, self._subjects, self.reader, rights)
        self.alarms = JetStreamAlarms(self.reader, self.writer, settings)
        self._expiry = Expiry(self.reader, self.writer, grace)

    @classmethod
    async def open(
        cls, client: Client, name: str, rights: WriteRights | None = None, grace: float = GRACE_SECONDS
    ) -> Self:
        """Raises `StartupError` or `StorageError`. The caller closes the client."""
        stream = Stream(client, f"{name}-log")
        await stream.open(subjects=[f"{name}.data.>", f"{name}.event.>"], allow_direct=True)
        return cls(stream, await Settings.open(client, name), name, rights or AllRights(), grace)

    async def close(self) -> None:
        await self.alarms.close()

    async def check(self) -> None:
        self.writer.rights.check()
        if self._stream.failure is not None:
            await self._stream.without_retries().publish(self._subjects.part(PROBE, "data"), b"")
            self._stream.failure = None

    async def claim(self, plant: str) -> Revision | None:
        """Fence off earlier owners: add an entry that changes nothing, so their compare-and-set fails."""
        for _ in range(_CLAIMS):
            self.release(plant)
            async with self.writer.transaction(plant) as transaction:
                try:
                    if transaction.head.state.log is not None:
                        await transaction.claim()
                except Conflict:  # The last owner's final write.
                    continue
                return _current(plant, transaction.head)
        raise log_changed(plant)

    def release(self, plant: str) -> None:
        self.writer.heads.pop(plant, None)

    async def usage(self) -> Usage:
        return await self._expiry.usage()

    async def expire(self, before: float) -> None:
        await self._expiry.expire(before)

    async def has_expired(self, plant: str, number: int) -> bool:
        revision = await self._find(plant, number)
        if revision is None or (first_k := revision.log.first_k) is None:
            return False
        return not await self.reader.read(plant, revision, first_k, first_k, 1)

    async def plants(self) -> list[Revision]:
        heads = await self.reader.heads(await self.reader.names())
        return [revision for plant, head in heads.items() if (revision := _current(plant, head))]

    async def revisions(self, plant: str) -> list[Revision]:
        head = await self.reader.head(plant)
        return [_revision(plant, each, head) async for each in self.reader.revisions(plant, head)][::-1]

    async def revision(self, plant: str, number: int | None = None) -> Revision | None:
        head = await self.reader.head(plant)
        found = await self._find(plant, number, head)
        return _revision(plant, found, head) if found else None

    async def document(self, plant: str, number: int) -> bytes | None:
        found = await self._find(plant, number)
        return await self.reader.value(plant, found.log.document) if found else None

    async def snapshot(self, plant: str, number: int) -> bytes | None:
        found = await self._find(plant, number)
        if found is None or found.log.snapshot is None:
            return None
        try:
            return await self.reader.value(plant, found.log.snapshot)
        except Missing:
            return b""

    async def read(self, plant: str, number: int, from_k: int, to_k: int, limit: int) -> list[Record]:
        found = await self._find(plant, number)
        return [] if found is None else await self.reader.read(plant, found, from_k, to_k, limit)

    async def find(
        self, plant: str, number: int, steps: Collection[int], times: Collection[float]
    ) -> list[Record]:
        if (found := await self._find(plant, number)) is None:
            return []
        records = await self.reader.find(plant, found, STEPS, steps)
        records += await self.reader.find(plant, found, TIMES, times)
        return sorted({record.k: record for record in records}.values())

    async def feed_state(self, plant: str, name: str) -> bytes | None:
        parts = (await self.reader.head(plant)).state.feeds.get(name)
        return None if parts is None else await self.reader.value(plant, parts)

    async def open_revision(
        self, plant: str, number: int, document: bytes, alarms: AlarmWrite | None = None
    ) -> Revision:
        async with self.writer.transaction(plant) as transaction:
            state, earlier = transaction.head.state, None
            if number != (state.log.number + 1 if state.log else 1):
                raise log_changed(plant)
            if state.log is not None:
                kept = await transaction.stage(await self.reader.value(plant, state.log.document))
                closed = Closed(replace(state.log, document=kept), state.latest, transaction.head.seq)
                earlier = await transaction.stage(orjson.dumps(closed))
            parts = await transaction.stage(document)
            first, opened = parts[0], timestamp(time.time())
            log = Log(
                serial=first, number=number, opened=opened, document=parts, start=first, earlier=earlier
            )
            head = await transaction.commit(replace(state, log=log, latest=None), alarms)
        return _revision(plant, Closed(log, None, head.seq), head)

    async def append(
        self,
        plant: str,
        number: int,
        next_k: int | None,
        records: Sequence[Record],
        snapshot: bytes | None,
        alarms: AlarmWrite | None = None,
    ) -> None:
        async with self.writer.transaction(plant) as transaction:
            log = _log(transaction, number)
            if log.next_k != next_k:
                raise log_changed(plant)
            steps = [-1 if next_k is None else next_k - 1, *(record.k for record in records)]
            if any(map(int.__ge__, steps, steps[1:])):
                raise StorageError(f"the steps to be stored for {plant!r} do not rise")
            log = replace(
                log,
                samples=log.samples + len(records),
                first_k=records[0].k if log.first_k is None else log.first_k,
                next_k=records[-1].k + 1,
                seconds=last_seconds(records, log.seconds),
                data_time=data_time(records) or log.data_time,
                tail=log.tail or transaction.head.seq + 1,
            )
            if snapshot is not None:
                log = replace(
                    log, snapshot=await transaction.stage(snapshot), snapshot_k=steps[-1] + 1, tail=None
                )
            await transaction.commit(
                replace(transaction.head.state, log=log, latest=records[-1].result.decode()), alarms, records
            )

    async def save_feed_state(self, plant: str, number: int, name: str, state: bytes) -> None:
        async with self.writer.transaction(plant) as transaction:
            _log(transaction, number)
            feeds = transaction.head.state.feeds | {name: await transaction.stage(state)}
            await transaction.commit(replace(transaction.head.state, feeds=feeds))

    async def delete(self, plant: str, last_events: Sequence[EventRow] = ()) -> bool:
        async with self.writer.transaction(plant) as transaction:
            if transaction.head.state.log is None:
                return False
            end = await transaction.commit(State(), history=HistoryUpdate((), last_events, deleted=True))
        # If this fails, or the node dies first, the messages go with their age.
        await self._stream.purge(self._subjects.all("data", plant), end.seq)
        return True

    async def _find(self, plant: str, number: int | None, head: Head | None = None) -> Closed | None:
        async with aclosing(self.reader.revisions(plant, head or await self.reader.head(plant))) as revisions:
            async for revision in revisions:
                if number is None or revision.log.number <= number:
                    return revision if number in (None, revision.log.number) else None
        return None


def _log(transaction: PlantTransaction, number: int) -> Log:
    if (log := transaction.head.state.log) is None or log.number != number:
        raise log_changed(transaction.plant)
    return log


def _current(plant: str, head: Head) -> Revision | None:
    log = head.state.log
    return _revision(plant, Closed(log, head.state.latest, head.seq), head) if log else None


def _revision(plant: str, revision: Closed, head: Head) -> Revision:
    log = revision.log
    latest, alarm_state = (
        None if text is None else text.encode() for text in (revision.latest, head.state.alarm_state)
    )
    return Revision(
        plant, log.number, log.opened, log.samples, log.next_k, latest, log.serial, log.data_time, alarm_state
    )
