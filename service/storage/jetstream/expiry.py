"""Removes old samples from the stream.

Removing one plant's messages means rewriting every block of the stream that has any. So all plants' go
together, up to one point, and whatever a plant still needs from before that point is first stored anew.
"""

import math
import time
from dataclasses import replace

from ....estimators.core.limits import LARGEST_K
from ..interface import Usage
from .entries import Batch, Closed, Parts
from .reading import Reader
from .writing import PlantTransaction, Writer

GRACE_SECONDS = 60
"""Nothing younger is removed: it may be a part whose entry is still to come."""

_AHEAD = 0.1
"""What a plant needs is copied this share of the retention period early, so that it seldom delays a purge."""


class Expiry:
    def __init__(self, reader: Reader, writer: Writer, grace: float) -> None:
        self._reader, self._writer, self._grace = reader, writer, grace
        self._stream, self._data = writer.stream, writer.subjects.all("data")
        self._unneeded_below = 0

    async def usage(self) -> Usage:
        state, first = await self._stream.state(), await self._stream.next(self._data, 1)
        is_old = first is not None and first.seconds < time.time() - self._grace
        return Usage(state["bytes"], first.seconds if first and is_old else None, None)

    async def expire(self, before: float) -> None:
        """Copy what this node's plants still need, then purge up to the oldest message that is needed."""
        latest = time.time() - self._grace
        before = min(before, latest)
        cut, early = await self._seq_at(before), await self._seq_at(before + _AHEAD * (latest - before))
        if await self._reader.horizon() >= early:
            return
        for plant, head in list(self._writer.heads.items()):
            if (head.oldest_needed or math.inf) < early and self._writer.rights.holds(plant):
                async with self._writer.transaction(plant) as transaction:
                    await self._renew(transaction, cut, early)
        if self._unneeded_below < cut:
            young = await self._seq_at(latest)
            heads = await self._reader.heads(await self._reader.names())
            self._unneeded_below = min([young, *(head.oldest_needed or young for head in heads.values())])
        if await self._reader.horizon() < (cut := min(cut, self._unneeded_below)):
            await self._stream.purge(self._data, cut)

    async def _seq_at(self, seconds: float) -> int:
        following: int = (await self._stream.state())["last_seq"] + 1
        first = await self._stream.since(seconds)
        return following if first is None else first.seq

    async def _renew(self, transaction: PlantTransaction, cut: int, early: int) -> None:
        state, plant = transaction.head.state, transaction.plant
        if (log := state.log) is None:
            return

        async def fresh(parts: Parts) -> Parts:
            return (
                parts
                if parts[0] >= early
                else await transaction.stage(await self._reader.value(plant, parts))
            )

        batches: list[Batch] = []
        # Records are not copied early: the log then starts at the copy, which hides those before it.
        if log.tail is not None and log.tail < cut:
            current = Closed(log, state.latest, transaction.head.seq)
            records = await self._reader.read(plant, current, log.snapshot_k, LARGEST_K, LARGEST_K)
            batches = await transaction.stage_records(records, None)
            log = replace(log, start=transaction.head.seq + 1, tail=min(batch.seq for batch in batches))
        log = replace(
            log, document=await fresh(log.document), snapshot=log.snapshot and await fresh(log.snapshot)
        )
        state = replace(
            state, log=log, feeds={name: await fresh(parts) for name, parts in state.feeds.items()}
        )
        if state != transaction.head.state or transaction.head.seq < early:
            await transaction.commit(state, batches=batches)
