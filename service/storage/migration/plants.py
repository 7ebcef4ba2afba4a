"""Copies one plant: its revisions with their records, its feeds' states and its book of alarms."""

from collections.abc import Callable
from dataclasses import replace

import orjson

from ....estimators.core.sample_batch import LARGEST_K
from ...errors import StorageError
from ..jetstream.entries import Closed, Log, last_seconds
from ..jetstream.reading import Reader
from ..jetstream.writing import Turn
from .progress import START_OVER
from .source import Kept, Source

Count = Callable[[int], None]
"""Is told of each further number of rows."""


async def copy_plant(source: Source, turn: Turn, count: Count) -> None:
    """The chain's last entry tells how far an earlier run came."""
    for kept in source.revisions(turn.plant):
        log = turn.head.state.log
        if log is None or log.number < kept.number:
            log = await _open(source, turn, kept)
        if log.number == kept.number:
            await _copy_records(source, turn, kept, log, count)
    state, feeds = turn.head.state, source.feeds(turn.plant)
    book, version = source.book(turn.plant)
    if state.feeds.keys() != feeds.keys() or state.book_version != version:
        staged = {name: await turn.stage(value) for name, value in feeds.items()}
        await turn.commit(replace(state, feeds=staged, book=book, book_version=version))


async def _open(source: Source, turn: Turn, kept: Kept) -> Log:
    state, earlier = turn.head.state, None
    if state.log is not None:
        (previous,) = (each for each in source.revisions(kept.plant) if each.number == state.log.number)
        ended = replace(state.log, document=await turn.stage(source.document(previous)))
        earlier = await turn.stage(orjson.dumps(Closed(ended, state.latest, turn.head.seq)))
    document, snapshot = await turn.stage(source.document(kept)), source.snapshot(kept)
    first_k = kept.oldest_k
    if kept.expired:  # A store knows that a log has lost its start by the lack of its first step.
        first_k = (kept.oldest_k or kept.next_k or 0) - 1
    log = Log(
        serial=document[0],
        number=kept.number,
        opened=kept.opened,
        document=document,
        start=document[0],
        samples=kept.samples,
        first_k=first_k,
        next_k=kept.next_k if kept.oldest_k is None else None,
        data_time=kept.data_time,
        snapshot=None if snapshot is None else await turn.stage(snapshot),
        snapshot_k=kept.snapshot_k,
        earlier=earlier,
    )
    await turn.commit(replace(state, log=log, latest=None))
    return log


async def _copy_records(source: Source, turn: Turn, kept: Kept, log: Log, count: Count) -> None:
    for page in source.pages(kept, log.next_k or 0):
        is_needed = page[-1].k >= log.snapshot_k
        log = replace(
            log,
            next_k=page[-1].k + 1,
            seconds=last_seconds(page, log.seconds),
            tail=log.tail or (turn.head.seq + 1 if is_needed else None),
        )
        await turn.commit(replace(turn.head.state, log=log, latest=page[-1].result.decode()), records=page)
        count(len(page))


async def verify_plant(source: Source, reader: Reader, plant: str, count: Count) -> None:
    """Read it all back, as a node would."""

    def expect(what: str, found: object, wanted: object) -> None:
        if found != wanted:
            raise differs(f"{what} of {plant!r}")

    head, revisions = await reader.head(plant), source.revisions(plant)[::-1]
    copies = [copy async for copy in reader.revisions(plant, head)]
    expect("the revisions", [copy.log.number for copy in copies], [kept.number for kept in revisions])
    for kept, copy in zip(revisions, copies, strict=True):
        log, where = copy.log, f"in revision {kept.number}"
        expect(
            f"the counts and times {where}",
            (log.opened, log.samples, log.next_k, log.data_time, log.snapshot_k),
            (kept.opened, kept.samples, kept.next_k, kept.data_time, kept.snapshot_k),
        )
        expect(f"the plant file {where}", await reader.value(plant, log.document), source.document(kept))
        snapshot = log.snapshot and await reader.value(plant, log.snapshot)
        expect(f"the snapshot {where}", snapshot, source.snapshot(kept))
        from_k, latest = 0, None
        for page in source.pages(kept):
            expect(f"the samples {where}", await reader.read(plant, copy, from_k, LARGEST_K, len(page)), page)
            from_k, latest = page[-1].k + 1, page[-1].result.decode()
            count(len(page))
        expect(f"the latest result {where}", copy.latest, latest)
    feeds = {name: await reader.value(plant, parts) for name, parts in head.state.feeds.items()}
    expect("the feeds' states", feeds, source.feeds(plant))
    expect("the alarms' state", (head.state.book, head.state.book_version), source.book(plant))


def differs(what: str) -> StorageError:
    return StorageError(f"the cluster and the folder differ in {what}; {START_OVER}")
