"""What any store must do. Tests that know one are in test_sqlite.py and test_jetstream.py."""

import asyncio
import math
import time
from random import Random

import pytest

from loopwarden.service.errors import StorageError
from loopwarden.service.storage.alarm_interface import AlarmRow, AlarmWrite, EventRow, Selection
from loopwarden.service.storage.interface import Record
from support.stores import moment, records, with_store


async def steps(store, plant, number=1):
    return [record.k for record in await store.read(plant, number, 0, 10**6, 10**6)]


def test_what_was_appended_is_read_back_after_reopening(place):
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

    with_store(place, write)
    with_store(place, read)


def test_a_writer_with_an_outdated_view_cannot_write(place):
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

    with_store(place, scenario)


def test_one_refused_write_fails_neither_in_part_nor_its_neighbours(place):
    plants = [f"p{number:02}" for number in range(20)]

    async def scenario(store):
        await asyncio.gather(*(store.open_revision(plant, 1, b"{}") for plant in plants))
        appends = (store.append(p, 1, None, records([0, 1, 1 if p == "p07" else 2]), None) for p in plants)
        outcomes = await asyncio.gather(*appends, return_exceptions=True)
        assert [p for p, outcome in zip(plants, outcomes, strict=True) if outcome] == ["p07"]
        for plant in plants:
            assert await store.read(plant, 1, 0, 9, 9) == ([] if plant == "p07" else records([0, 1, 2]))

    with_store(place, scenario)


def test_a_long_append_that_fails_at_its_end_leaves_nothing_to_see_and_nothing_in_the_way(place):
    async def scenario(store):
        await store.open_revision("a", 1, b"{}")
        await store.append("a", 1, None, records([0]), None)
        with pytest.raises(StorageError):
            await store.append("a", 1, 1, records([*range(1, 7000), 6999]), None)
        assert await store.read("a", 1, 0, 10**6, 10**6) == records([0])
        assert await store.find("a", 1, {1}, {102.0}) == []
        await store.append("a", 1, 1, records([5, 9000]), None)
        assert await store.read("a", 1, 0, 10**6, 10**6) == records([0, 5, 9000])

    with_store(place, scenario)


def test_of_two_appends_at_one_place_only_one_is_taken(place):
    async def scenario(store):
        await store.open_revision("a", 1, b"{}")
        rivals = [range(0, 40, 2), range(1, 41, 2)]
        appends = (store.append("a", 1, None, records(rival), None) for rival in rivals)
        outcomes = await asyncio.gather(*appends, return_exceptions=True)
        assert outcomes.count(None) == 1
        assert await steps(store, "a") == list(rivals[outcomes.index(None)])
        await store.check()

    with_store(place, scenario)


def test_expiry_goes_by_the_time_of_storing_and_keeps_what_a_restart_needs(place):
    async def scenario(store):
        started = time.time()
        for plant in ("busy", "idle", "new"):
            await store.open_revision(plant, 1, b"{}")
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

        await store.expire(end := await moment())
        assert ((await store.usage()).oldest or math.inf) > end
        assert (await steps(store, "busy"))[-2:] == [5010, 5011]
        assert await steps(store, "new") == [0, 1, 2]
        assert [await store.has_expired(plant, 1) for plant in ("busy", "new")] == [True, False]
        assert (await store.revision("idle"))[3:6] == (30, 30, b"result 29")
        assert (await store.snapshot("idle", 1), await store.document("idle", 1)) == (b"state", b"{}")

    with_store(place, scenario)


def test_an_earlier_revision_goes_with_its_last_record_but_its_feed_state_stays(place):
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

    with_store(place, scenario)


def test_only_closed_alarms_and_delivered_events_expire(place):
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
        assert (await store.revision("a")).alarm_state == b"book"

    with_store(place, leave_a_target)
    with_store(place, scenario)


def test_any_range_and_any_set_of_steps_or_times_is_found_among_appends_of_all_sizes(place):
    random = Random(1)
    ks = sorted(random.sample(range(9000), 4000))
    log = [Record(k, None if k % 7 == 0 else float(k // 3), b"s" * 100, b'"%d"' % k) for k in ks]

    async def scenario(store):
        for plant in "ab":
            await store.open_revision(plant, 1, b"{}")
        start = 0
        while part := log[start : start + random.choice([1, 1, 2, 9, 40, 1900][: 5 + (start > 1000)])]:
            next_k = ks[start - 1] + 1 if start else None
            await asyncio.gather(*(store.append(plant, 1, next_k, part, None) for plant in "ab"))
            await store.save_feed_state("a", 1, "tags", b"%d" % start)
            start += len(part)
        await store.open_revision("a", 2, b"{}")
        await store.append("a", 2, None, records([5]), None)
        for _ in range(12):
            low, high = sorted(random.sample(range(9100), 2))
            limit = random.choice([1, 30, 5000])
            assert (
                await store.read("a", 1, low, high, limit) == [r for r in log if low <= r.k <= high][:limit]
            )
            steps, times = (
                {*random.sample(range(top), random.choice([0, 1, 5, 400]))} for top in (9100, 3100)
            )
            assert await store.find("a", 1, steps, times) == [
                r for r in log if r.k in steps or r.seconds in times
            ]

    with_store(place, scenario)


def test_values_larger_than_a_message_come_back_whole(place):
    large = b"".join(b"%07d\xc2\xb0" % number for number in range(300_000))
    events = [EventRow(None, b'"%0900d"' % number) for number in range(1500)]

    async def scenario(store):
        await store.open_revision("a", 1, large)
        await store.append("a", 1, None, records([0]), large[9:], AlarmWrite(1, b"book", [], events))
        await store.alarms.commit("a", AlarmWrite(2, b"book", [], [EventRow(None, b"last")]))
        await store.save_feed_state("a", 1, "tags", large[18:])
        found = [
            await store.document("a", 1),
            await store.snapshot("a", 1),
            await store.feed_state("a", "tags"),
        ]
        assert found == [large, large[9:], large[18:]]
        told = await store.alarms.events_after(0, 2000)
        assert [row.body for row in told] == [*(event.body for event in events), b"last"]
        assert await store.alarms.count_after(told[9].number) == 1491

    with_store(place, scenario)


def test_alarms_are_stored_with_their_samples_or_not_at_all_and_go_with_their_plant(place):
    def alarm(plant, body):
        return AlarmRow(f"{plant}1", "cause", "unacknowledged", True, "2026", body)

    async def bodies(found):
        return [row.body for row in await found]

    async def write(store):
        for plant in "ab":
            await store.open_revision(plant, 1, b"{}")
            raised = AlarmWrite(1, b"one", [alarm(plant, b"raised")], [EventRow(f"{plant}1", plant.encode())])
            await store.append(plant, 1, None, records([0]), None, raised)
        with pytest.raises(StorageError):
            await store.append("a", 1, 1, records([1]), None, raised)
        await store.append("a", 1, 1, records([2]), None, AlarmWrite(2, b"two", [alarm("a", b"counted")], []))

    async def read(store):
        alarms = store.alarms
        assert await steps(store, "a") == [0, 2]
        assert [(each.plant, each.alarm_state) for each in await store.plants()] == [
            ("a", b"two"),
            ("b", b"one"),
        ]
        assert await alarms.alarm("a1") == b"counted"
        newest, oldest = await alarms.newest_alarms(Selection(), None, 9)
        assert await alarms.newest_alarms(Selection(active=True), newest.number, 9) == [oldest]
        assert [await store.delete("a", [EventRow("a1", b"ended")]), await store.delete("a")] == [True, False]
        assert await bodies(alarms.newest_alarms(Selection(), None, 9)) == [b"raised"]
        assert await bodies(alarms.newest_events(Selection(plants=["a"]), None, 9)) == [b"ended", b"a"]
        again = await store.open_revision("a", 1, b"[]")
        assert (again.samples, again.alarm_state, await steps(store, "a")) == (0, None, [])

    with_store(place, write)
    with_store(place, read)
