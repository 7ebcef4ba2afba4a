"""The alarms' part of a cluster's store."""

import asyncio
from contextlib import suppress

import orjson

from ..alarm_interface import AlarmWrite, Numbered, Selection
from ..alarm_queries import AlarmQueries
from .alarm_index import AlarmIndex, Indexed
from .entries import Entry, HistoryUpdate, Subjects, alarm_row
from .reading import Missing, Reader
from .settings import Settings
from .stream import Conflict, Stored
from .writing import Writer

_BATCH = 500
_ACTIVE = (
    "SELECT number, plant, alarm FROM alarms WHERE active AND number IN (SELECT value FROM json_each(?))"
)


class JetStreamAlarms:
    """An `AlarmStore`. The index catches up with the stream before each query, so no answer is behind."""

    def __init__(self, reader: Reader, writer: Writer, settings: Settings) -> None:
        self._reader, self._writer, self._settings = reader, writer, settings
        self._stream, self._subjects = writer.stream, writer.subjects
        self._index = AlarmIndex()
        self._queries = AlarmQueries(self._index.query)
        self._indexed = 0
        self._indexing = asyncio.Lock()
        self._targets: set[str] = set()

    async def close(self) -> None:
        await self._index.close()

    async def commit(self, plant: str, write: AlarmWrite) -> None:
        async with self._writer.transaction(plant) as transaction:
            await transaction.commit(transaction.head.state, write)

    async def alarm(self, alarm: str) -> bytes | None:
        found = await self.newest_alarms(Selection(alarm=alarm), None, 1)
        return found[0].body if found else None

    async def newest_alarms(self, selection: Selection, before: int | None, limit: int) -> list[Numbered]:
        await self._catch_up()
        rows = dict(await self._queries.newest_alarms(selection, before, limit))
        # An active alarm's counts change between events. The current ones are in its plant's last entry.
        active = await self._index.query(_ACTIVE, orjson.dumps(list(rows)).decode())
        heads = await self._reader.heads(list({plant for _, plant, _ in active}))
        for number, plant, alarm in active:
            if (changed := heads[plant].state.changed.get(alarm)) is not None:
                rows[number] = alarm_row(changed).body
        return [Numbered(*row) for row in rows.items()]

    async def newest_events(self, selection: Selection, before: int | None, limit: int) -> list[Numbered]:
        await self._catch_up()
        return await self._queries.newest_events(selection, before, limit)

    async def events_after(self, number: int, limit: int) -> list[Numbered]:
        await self._catch_up()
        return await self._queries.events_after(number, limit)

    async def count_after(self, number: int) -> int:
        await self._catch_up()
        return await self._queries.count_after(number)

    async def open_cursor(self, target: str) -> int:
        self._targets.add(target)
        while (stored := await self._settings.get("cursor", target)) is None:
            await self._catch_up()
            with suppress(Conflict):  # Another node was first.
                await self._settings.put("cursor", target, b"%d" % self._index.last_event, replacing=0)
        return int(stored.data)

    async def move_cursor(self, target: str, number: int) -> None:
        await self._settings.put("cursor", target, b"%d" % number)

    async def expire(self, before: float) -> None:
        await self._catch_up()
        # An entry with events is also a link of its plant's chain, for as long as its samples are kept.
        most = min(self._indexed + 1, await self._reader.horizon())
        cursors = [await self.open_cursor(target) for target in list(self._targets)]
        for plant, first_kept in (await self._index.expire(before, cursors)).items():
            below = min(most, first_kept or most, (await self._reader.head(plant)).oldest_needed or most)
            await self._stream.purge(self._subjects.all("event", plant), int(below))

    async def _catch_up(self) -> None:
        entries = self._subjects.entry("*", "event")
        if (last := await self._stream.last(entries)) is None or last.seq <= self._indexed:
            return
        async with self._indexing:
            while self._indexed < last.seq:
                if not (batch := await self._stream.batch(entries, self._indexed + 1, _BATCH)):
                    return
                read = [each for stored in batch if (each := await self._read(stored))]
                # Shielded together, as indexing the same entries twice would double their events.
                await asyncio.shield(self._add(read, batch[-1].seq))

    async def _add(self, entries: list[Indexed], last: int) -> None:
        before, self._indexed = self._indexed, last
        try:
            await self._index.add(entries)
        except Exception:
            self._indexed = before
            raise

    async def _read(self, stored: Stored) -> Indexed | None:
        plant, kept = Subjects.plant_of(stored.subject), Entry.decode(stored.data).history
        assert kept is not None
        if isinstance(kept, str):
            return Indexed(plant, stored.seq, stored.seq, stored.seconds, HistoryUpdate.decode(kept.encode()))
        try:
            history = HistoryUpdate.decode(await self._reader.value(plant, kept))
        except Missing:
            first = await self._stream.next(self._subjects.all("event", plant), 1)
            if first is None or first.seq > kept[0]:  # They have expired, and the entry is only a link.
                return None
            raise
        return Indexed(plant, stored.seq, kept[0], stored.seconds, history)
