"""Copies the alarms, their events and the delivery cursors.

A cluster numbers alarms and events by their place in the stream, so they are written one entry after another.
"""

from collections.abc import AsyncIterator, Iterable, Iterator
from itertools import groupby, islice
from operator import itemgetter
from typing import TypeVar

from ..alarm_interface import AlarmStore, Numbered, Selection
from ..jetstream.entries import HistoryUpdate
from ..jetstream.store import JetStreamStore
from .plants import Count, differs
from .source import Source

T = TypeVar("T")

_ROWS_AN_ENTRY = 64
_PAGE = 1000


async def copy_history(source: Source, store: JetStreamStore, last_event: int, count: Count) -> None:
    """`last_event` is the cluster's last event before the move. Any later one is from an interrupted run."""

    async def add(plant: str, history: HistoryUpdate) -> None:
        async with store.writer.transaction(plant) as transaction:
            await transaction.commit(transaction.head.state, history=history)
        count(len(history.alarms) + len(history.events))

    # Read the heads before counting: a late write of an interrupted run then conflicts, and is not doubled.
    store.writer.heads.update(await store.reader.heads(source.ids()))
    copied_alarms = 0
    async for _ in _newest_alarms(store.alarms, source.plants()):
        copied_alarms += 1
    copied_events = await store.alarms.count_after(last_event)
    for plant, alarms in _runs(islice(source.alarms(), copied_alarms, None)):
        await add(plant, HistoryUpdate(alarms, ()))
    for plant, events in _runs(islice(source.events(), copied_events, None)):
        await add(plant, HistoryUpdate((), events))


async def verify_history(source: Source, store: AlarmStore, last_event: int, count: Count) -> None:
    for what, rows, copies in (
        ("the alarms", source.alarms(newest_first=True), _newest_alarms(store, source.plants())),
        ("the events", source.events(), _events_after(store, last_event)),
    ):
        bodies = (row.body for _, row in rows)
        async for copy in copies:
            if copy.body != next(bodies, None):
                raise differs(what)
            count(1)
        if next(bodies, None) is not None:
            raise differs(what)


async def copy_cursors(source: Source, store: AlarmStore, last_event: int, others: Iterable[str]) -> None:
    """`others` are the cluster's own targets. One that the folder did not have is not sent its old events."""
    delivered, numbers = source.delivered(), {0: last_event}
    _, events = source.history_size()
    for target in set(others) - delivered.keys():
        if await store.open_cursor(target) >= last_event:
            delivered[target] = events
    place, wanted = 0, set(delivered.values())
    async for event in _events_after(store, last_event):
        if (place := place + 1) in wanted:
            numbers[place] = event.number
    for target, had in delivered.items():
        await store.move_cursor(target, numbers[had])
        if await store.count_after(await store.open_cursor(target)) != events - had:
            raise differs(f"the events that wait for {target!r}")


def _runs(rows: Iterable[tuple[str, T]]) -> Iterator[tuple[str, list[T]]]:
    for plant, group in groupby(rows, itemgetter(0)):
        own = map(itemgetter(1), group)
        while run := list(islice(own, _ROWS_AN_ENTRY)):
            yield plant, run


async def _newest_alarms(store: AlarmStore, plants: list[str]) -> AsyncIterator[Numbered]:
    before = None
    while page := await store.newest_alarms(Selection(plants), before, _PAGE):
        for alarm in page:
            yield alarm
        before = page[-1].number


async def _events_after(store: AlarmStore, number: int) -> AsyncIterator[Numbered]:
    while page := await store.events_after(number, _PAGE):
        for event in page:
            yield event
        number = page[-1].number
