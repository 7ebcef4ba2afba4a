"""What any store must do. Tests that know SQLite are in test_sqlite.py."""

import asyncio
import time

import pytest

from loopwarden.service.errors import StorageError
from loopwarden.service.storage import AlarmRow, AlarmWrite, EventRow, Selection
from support.stores import moment, records, with_store


async def steps(store, plant, number=1):
    return [record.k for record in await store.read(plant, number, 0, 10**6, 10**6)]


def test_what_was_appended_is_read_back_after_reopening(tmp_path):
    log = records(range(0, 2600, 2))

    async def write(store):
        await store.open_revision("a", 1, b"{}")
        await store.append("a", 1, None, log[:777], b"state")
        await store.append("a", 1, log[776].k + 1, log[777:], None)

    async def read(store):
        assert await store.read("a", 1, 0, 10**6, 10**6) == log
        assert await store.read("a", 1, 3, 100, 2) == records([4, 6])
        assert await store.find("a", 1, {8, 9, 2}, {104.0, 108.0, 0.5}) == records([2, 4, 8])
        assert await store.snapshot("a", 1) == b"state"
        assert (await store.revision("a"))[3:6] == (1300, 2599, b"result 2598")

    with_store(tmp_path, write)
    with_store(tmp_path, read)


def test_a_writer_with_an_outdated_view_cannot_write(tmp_path):
    async def scenario(store):
        await store.open_revision("a", 1, b"{}")
        await store.append("a", 1, None, records([0]), None)
        with pytest.raises(StorageError):
            await store.append("a", 1, None, records([5]), None)
        await store.open_revision("a", 2, b"{}")
        with pytest.raises(StorageError):
            await store.append("a", 1, 1, records([1]), None)
        with pytest.raises(StorageError):
            await store.open_revision("a", 2, b"{}")
        assert [revision.samples for revision in await store.revisions("a")] == [1, 0]

    with_store(tmp_path, scenario)


def test_one_refused_write_fails_neither_in_part_nor_its_neighbours(tmp_path):
    plants = [f"p{number:02}" for number in range(20)]

    async def scenario(store):
        await asyncio.gather(*(store.open_revision(plant, 1, b"{}") for plant in plants))
        appends = (store.append(p, 1, None, records([0, 1, 1 if p == "p07" else 2]), None) for p in plants)
        outcomes = await asyncio.gather(*appends, return_exceptions=True)
        assert [p for p, outcome in zip(plants, outcomes, strict=True) if outcome] == ["p07"]
        for plant in plants:
            assert await store.read(plant, 1, 0, 9, 9) == ([] if plant == "p07" else records([0, 1, 2]))

    with_store(tmp_path, scenario)


def test_a_long_append_that_fails_at_its_end_leaves_nothing_to_see_and_nothing_in_the_way(tmp_path):
    async def scenario(store):
        await store.open_revision("a", 1, b"{}")
        await store.append("a", 1, None, records([0]), None)
        with pytest.raises(StorageError):
            await store.append("a", 1, 1, records([*range(1, 7000), 6999]), None)
        assert await store.read("a", 1, 0, 10**6, 10**6) == records([0])
        assert await store.find("a", 1, {1}, {102.0}) == []
        await store.append("a", 1, 1, records([5, 9000]), None)
        assert await store.read("a", 1, 0, 10**6, 10**6) == records([0, 5, 9000])

    with_store(tmp_path, scenario)


def test_of_two_appends_at_one_place_only_one_is_taken(tmp_path):
    async def scenario(store):
        await store.open_revision("a", 1, b"{}")
        rivals = [range(0, 40, 2), range(1, 41, 2)]
        appends = (store.append("a", 1, None, records(rival), None) for rival in rivals)
        outcomes = await asyncio.gather(*appends, return_exceptions=True)
        assert outcomes.count(None) == 1
        assert await steps(store, "a") == list(rivals[outcomes.index(None)])
        await store.check()

    with_store(tmp_path, scenario)


def test_expiry_goes_by_the_time_of_storing_and_keeps_what_a_restart_needs(tmp_path):
    async def scenario(store):
        for plant in ("busy", "idle", "new"):
            await store.open_revision(plant, 1, b"{}")
        started = time.time()
        await store.append("busy", 1, None, records(range(5000)), b"early")
        await store.append("idle", 1, None, records(range(30)), b"state")
        await store.append("new", 1, None, records(range(3)), None)
        middle = await moment()
        await store.append("busy", 1, 5000, records(range(5000, 5010)), b"state")
        await store.append("busy", 1, 5010, records([5010, 5011]), None)
        before = await store.usage()
        assert started <= before.oldest < middle

        await store.expire(middle)
        after = await store.usage()
        assert after.bytes < before.bytes
        assert after.oldest > middle
        assert await steps(store, "busy") == list(range(5000, 5012))

        await store.expire(await moment())
        assert (await store.usage()).oldest is None
        assert (await steps(store, "busy"))[-2:] == [5010, 5011]
        assert await steps(store, "new") == [0, 1, 2]
        assert [await store.has_expired(plant, 1) for plant in ("busy", "new")] == [True, False]
        assert (await store.revision("idle"))[3:6] == (30, 30, b"result 29")
        assert (await store.snapshot("idle", 1), await store.document("idle", 1)) == (b"state", b"{}")

    with_store(tmp_path, scenario)


def test_an_earlier_revision_goes_with_its_last_record_but_its_feed_state_stays(tmp_path):
    async def scenario(store):
        await store.open_revision("a", 1, b"{}")
        await store.append("a", 1, None, records(range(9)), None)
        await store.save_feed_state("a", 1, "tags", b"slots")
        await store.open_revision("a", 2, b"{}")
        middle = await moment()
        await store.append("a", 2, None, records(range(9)), None)
        await store.open_revision("a", 3, b"{}")
        await store.expire(middle)
        assert [revision.number for revision in await store.revisions("a")] == [2, 3]
        await store.expire(time.time() + 10)
        assert [revision.number for revision in await store.revisions("a")] == [3]
        assert await store.feed_state("a", "tags") == b"slots"

    with_store(tmp_path, scenario)


def test_only_closed_alarms_and_delivered_events_expire(tmp_path):
    states = ["normal", "unacknowledged", "acknowledged", "returned", "shelved"]
    rows = [AlarmRow(state, "c", state, "ack" in state, "", state.encode()) for state in states]
    events = [*(EventRow(state, state.encode()) for state in states), EventRow(None, b"outage")]

    async def left(alarms):
        found = (alarms.newest_alarms, alarms.newest_events)
        return [[row.body.decode() for row in await newest(Selection(), None, 9)][::-1] for newest in found]

    async def leave_a_target(store):
        await store.alarms.open_cursor("removed")

    async def scenario(store):
        alarms = store.alarms
        await store.open_revision("a", 1, b"{}")
        cursor, early = await alarms.open_cursor("hook"), await moment()
        await alarms.commit("a", AlarmWrite(1, b"book", rows, events))
        await alarms.expire(early)
        assert await left(alarms) == [states, [*states, "outage"]]
        await alarms.expire(await moment())
        assert await left(alarms) == [states[1:], [*states, "outage"]]
        await alarms.move_cursor("hook", (await alarms.events_after(cursor, 9))[-1].number)
        await alarms.expire(await moment())
        assert await left(alarms) == [states[1:], states[1:]]
        assert await alarms.books("a") == {"a": b"book"}

    with_store(tmp_path, leave_a_target)
    with_store(tmp_path, scenario)
