"""What only the cluster's store must do: fence, notice loss, and expire beside other nodes."""

import asyncio
import json

import pytest

from loopwarden.service.errors import StartupError, StorageError
from loopwarden.service.storage.alarm_interface import AlarmWrite, EventRow, Selection
from loopwarden.service.storage.jetstream.connection import connected
from loopwarden.service.storage.jetstream.store import JetStreamStore
from support.stores import moment, opened, records, with_store


async def manage(cluster, verb, **request):
    async with connected(cluster) as client:
        subject = f"$JS.API.STREAM.{verb}.{cluster.name}-log"
        reply = json.loads((await client.request(subject, json.dumps(request).encode(), 30)).data)
    assert "error" not in reply
    return reply


def test_a_claim_alone_fences_a_writer_that_believes_itself_the_owner(cluster):
    async def scenario(old):
        await old.open_revision("a", 1, b"{}")
        await old.append("a", 1, None, records([0]), None)
        async with opened(cluster) as new:
            assert (await new.claim("a")).next_k == 1
            with pytest.raises(StorageError, match="another node has written"):
                await old.append("a", 1, 1, records([1]), None)
            await new.append("a", 1, 1, records([2]), None)
        assert await old.read("a", 1, 0, 9, 9) == records([0, 2])

    with_store(cluster, scenario)


def test_of_rivals_on_different_connections_and_subjects_exactly_one_wins(cluster):
    async def scenario(first):
        await first.open_revision("a", 1, b"{}")
        async with opened(cluster) as second:
            version = 0
            for k in range(60):
                event = AlarmWrite(version + 1, b"book", [], [EventRow(None, b"event")])
                plain, alarmed = await asyncio.gather(
                    first.append("a", 1, k or None, records([k]), None),
                    second.alarms.commit("a", event),
                    return_exceptions=True,
                )
                version += alarmed is None
                if plain is not None:
                    await first.append("a", 1, k or None, records([k]), None)
                first.release("a")
                second.release("a")
        # Two entries after the same one would break the chain, and one's change would be missing.
        assert await first.read("a", 1, 0, 99, 99) == records(range(60))
        assert await first.alarms.count_after(0) == version < 60

    with_store(cluster, scenario)


def test_a_write_that_is_stored_but_not_answered_is_recognised_and_not_repeated(cluster):
    async def scenario():
        async with connected(cluster) as client:
            store, request = await JetStreamStore.open(client, cluster.name), client.request
            await store.open_revision("a", 1, b"{}")

            async def lose_the_answer(*arguments, **options):
                client.request = request
                await request(*arguments, **options)
                raise ConnectionResetError

            client.request = lose_the_answer
            await store.append("a", 1, None, records([0]), None)
            await store.append("a", 1, 1, records([1]), None)
            assert await store.read("a", 1, 0, 9, 9) == records([0, 1])
            await store.close()

    asyncio.run(scenario())


@pytest.mark.parametrize("lost", [0, 3])
def test_a_message_that_nats_has_lost_is_an_error_and_not_a_gap(cluster, lost):
    async def scenario(store):
        await store.open_revision("a", 1, b"{}")
        places = []
        for k in range(6):
            await store.append("a", 1, k or None, records([k]), None)
            places.append(store.writer.heads["a"].seq)
        await manage(cluster, "MSG.DELETE", seq=places[lost])
        for first in {0, lost}:
            with pytest.raises(StorageError, match=f"message {places[lost]} is missing"):
                await store.read("a", 1, first, 9, 9)
        assert await store.read("a", 1, 5, 9, 9) == records([5])
        await manage(cluster, "MSG.DELETE", seq=places[-1])
        with pytest.raises(StorageError, match="which it had acknowledged"):
            await store.append("a", 1, 6, records([6]), None)

    with_store(cluster, scenario)


def test_expiry_waits_for_the_plants_of_another_node(cluster):
    async def scenario(mine):
        async with opened(cluster) as theirs:
            for store, plant in ((mine, "a"), (theirs, "b")):
                await store.open_revision(plant, 1, plant.encode())
            for store, plant in ((mine, "a"), (theirs, "b")):
                await store.append(plant, 1, None, records(range(5)), b"state")
                await store.append(plant, 1, 5, records([5, 6]), None)
            now = await moment()
            await mine.expire(now)
            assert await mine.read("b", 1, 0, 9, 9) == records(range(7))
            await theirs.expire(now)
            await theirs.append("b", 1, 7, records([7]), None)
        assert (await mine.usage()).oldest > now
        assert [await mine.read(plant, 1, 0, 9, 9) for plant in "ab"] == [records([5, 6]), records([5, 6, 7])]
        assert [await mine.document("b", 1), await mine.snapshot("b", 1)] == [b"b", b"state"]

    with_store(cluster, scenario)


def test_expired_events_leave_the_stream_and_the_rest_keep_their_numbers_on_a_new_node(cluster):
    async def scenario(store):
        await store.open_revision("a", 1, b"{}")
        await store.alarms.commit("a", AlarmWrite(1, b"book", [], [EventRow(None, b"old" * 20_000)]))
        await store.append("a", 1, None, records([0]), None)
        middle = await moment()
        await store.alarms.commit("a", AlarmWrite(2, b"book", [], [EventRow(None, b"new")]))
        newest = await store.alarms.newest_events(Selection(), None, 1)
        await store.expire(middle)
        await store.alarms.expire(middle)
        assert (await store.usage()).bytes < 10_000
        async with opened(cluster) as other:
            assert await other.alarms.events_after(0, 9) == newest
            assert await other.read("a", 1, 0, 9, 9) == records([0])

    with_store(cluster, scenario)


@pytest.mark.parametrize(
    ("metadata", "reason"), [({"loopwarden.format": "2"}, "newer"), ({}, "not Loopwarden's")]
)
def test_a_stream_of_a_newer_format_or_of_another_program_is_refused(cluster, metadata, reason):
    subjects = [f"{cluster.name}.data.>"]
    asyncio.run(manage(cluster, "CREATE", name=f"{cluster.name}-log", subjects=subjects, metadata=metadata))
    with pytest.raises(StartupError, match=reason):
        with_store(cluster, None)
    assert asyncio.run(manage(cluster, "INFO"))["config"]["subjects"] == subjects


def test_the_log_has_three_replicas_on_disk(cluster):
    async def scenario(_):
        config = (await manage(cluster, "INFO"))["config"]
        assert (config["num_replicas"], config["storage"]) == (3, "file")

    with_store(cluster, scenario)
