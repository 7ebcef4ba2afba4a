"""Copies one plant: its revisions with their records, its feeds' states and its alarm state."""

from collections.abc import Callable
from dataclasses import replace

import orjson

from ....estimators.core.limits import LARGEST_K
from ...errors import StorageError
from ..jetstream.entries import Closed, Log, last_seconds
from ..jetstream.reading import Reader
from ..jetstream.writing import PlantTransaction
from .progress import START_OVER
from .source import Source, StoredRevision

Count = Callable[[int], None]
"""Is called with the number of rows just done."""


async def copy_plant(source: Source, transaction: PlantTransaction, count: Count) -> None:
    """Resumes an interrupted copy after the plant's last stored entry."""
    for revision in source.revisions(transaction.plant):
        log = transaction.head.state.log
        if log is None or log.number < revision.number:
            log = await _open(source, transaction, revision)
        if log.number == revision.number:
            await _copy_records(source, transaction, revision, log, count)
    state, feeds = transaction.head.state, source.feeds(transaction.plant)
    alarm_state, version = source.alarm_state(transaction.plant)
    if state.feeds.keys() != feeds.keys() or state.alarm_state_version != version:
        staged = {name: await transaction.stage(value) for name, value in feeds.items()}
        await transaction.commit(
            replace(state, feeds=staged, alarm_state=alarm_state, alarm_state_version=version)
        )


async def _open(source: Source, transaction: PlantTransaction, revision: StoredRevision) -> Log:
    state, earlier = transaction.head.state, None
    if state.log is not None:
        (previous,) = (each for each in source.revisions(revision.plant) if each.number == state.log.number)
        ended = replace(state.log, document=await transaction.stage(source.document(previous)))
        earlier = await transaction.stage(orjson.dumps(Closed(ended, state.latest, transaction.head.seq)))
    document, snapshot = await transaction.stage(source.document(revision)), source.snapshot(revision)
    first_k = revision.oldest_k
    if revision.expired:  # The cluster counts a log as expired if its `first_k` is not stored.
        first_k = (revision.oldest_k or revision.next_k or 0) - 1
    log = Log(
        serial=document[0],
        number=revision.number,
        opened=revision.opened,
        document=document,
        start=document[0],
        samples=revision.samples,
        first_k=first_k,
        next_k=revision.next_k if revision.oldest_k is None else None,
        data_time=revision.data_time,
        snapshot=None if snapshot is None else await transaction.stage(snapshot),
        snapshot_k=revision.snapshot_k,
        earlier=earlier,
    )
    await transaction.commit(replace(state, log=log, latest=None))
    return log


async def _copy_records(
    source: Source, transaction: PlantTransaction, revision: StoredRevision, log: Log, count: Count
) -> None:
    for page in source.pages(revision, log.next_k or 0):
        is_needed = page[-1].k >= log.snapshot_k
        log = replace(
            log,
            next_k=page[-1].k + 1,
            seconds=last_seconds(page, log.seconds),
            tail=log.tail or (transaction.head.seq + 1 if is_needed else None),
        )
        await transaction.commit(
            replace(transaction.head.state, log=log, latest=page[-1].result.decode()), records=page
        )
        count(len(page))


async def verify_plant(source: Source, reader: Reader, plant: str, count: Count) -> None:
    """Read it all back, as a node would."""

    def expect(what: str, found: object, wanted: object) -> None:
        if found != wanted:
            raise differs(f"{what} of {plant!r}")

    head, revisions = await reader.head(plant), source.revisions(plant)[::-1]
    copies = [copy async for copy in reader.revisions(plant, head)]
    expect("the revisions", [copy.log.number for copy in copies], [revision.number for revision in revisions])
    for revision, copy in zip(revisions, copies, strict=True):
        log, where = copy.log, f"in revision {revision.number}"
        expect(
            f"the counts and times {where}",
            (log.opened, log.samples, log.next_k, log.data_time, log.snapshot_k),
            (revision.opened, revision.samples, revision.next_k, revision.data_time, revision.snapshot_k),
        )
        expect(f"the plant file {where}", await reader.value(plant, log.document), source.document(revision))
        snapshot = log.snapshot and await reader.value(plant, log.snapshot)
        expect(f"the snapshot {where}", snapshot, source.snapshot(revision))
        from_k, latest = 0, None
        for page in source.pages(revision):
            expect(f"the samples {where}", await reader.read(plant, copy, from_k, LARGEST_K, len(page)), page)
            from_k, latest = page[-1].k + 1, page[-1].result.decode()
            count(len(page))
        expect(f"the latest result {where}", copy.latest, latest)
    feeds = {name: await reader.value(plant, parts) for name, parts in head.state.feeds.items()}
    expect("the feeds' states", feeds, source.feeds(plant))
    expect(
        "the alarms' state",
        (head.state.alarm_state, head.state.alarm_state_version),
        source.alarm_state(plant),
    )


def differs(what: str) -> StorageError:
    return StorageError(f"the cluster and the folder differ in {what}; {START_OVER}")
