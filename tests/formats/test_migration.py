"""A data folder moves into a cluster whole, once, and only where there is room for it."""

import asyncio
import sqlite3
from contextlib import closing, nullcontext

import pytest

from loopwarden.service.access.callers import Role
from loopwarden.service.access.token_file import TokenFile
from loopwarden.service.access.tokens import add_token, new_secret
from loopwarden.service.errors import StartupError, StorageError
from loopwarden.service.storage.alarm_interface import AlarmRow, AlarmWrite, EventRow, Selection
from loopwarden.service.storage.jetstream.connection import connected
from loopwarden.service.storage.jetstream.settings import Settings
from loopwarden.service.storage.jetstream.stream import Stream
from loopwarden.service.storage.jetstream.tokens import JetStreamTokens
from loopwarden.service.storage.migration import source
from loopwarden.service.storage.migration.moving import Moved, abandon, migrate
from loopwarden.service.storage.sqlite.backup import back_up
from support.command import loopwarden
from support.formats import assert_expired_logs_go_on, assert_reads_whole_and_goes_on, unpack_folder
from support.stores import moment, opened, records, served, with_store


def move(folder, cluster):
    return migrate(folder, cluster, lambda name, total: nullcontext(lambda rows: None))


def alarm(version, name, *events):
    row = AlarmRow(name, "sensor:a", "unacknowledged", True, "2026", name.encode())
    return AlarmWrite(version, b"book %d" % version, [row], [EventRow(name, event) for event in events])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Two plants with alarms in turn, a deleted one, an expired start, and a target that is behind."""
    monkeypatch.setattr(source, "_PAGE_BYTES", 500)  # About nine records.

    async def fill(store):
        await store.alarms.open_cursor("siem")
        await store.open_revision("a", 1, b"first")
        await store.append("a", 1, None, records(range(10)), None)
        old = await moment()
        await store.append("a", 1, 10, records(range(10, 30)), b"snapshot")
        await store.append("a", 1, 30, records(range(30, 50)), None, alarm(1, "a1", b"e1", b"e2"))
        await store.open_revision("gone", 1, b"gone", alarm(1, "g1", b"e3"))
        await store.delete("gone", [EventRow(None, b"e4")])
        await store.open_revision("b", 1, b"old")
        await store.append("b", 1, None, records([5, 7]), None, alarm(1, "b1", b"e5"))
        await store.open_revision("b", 2, b"new")
        await store.save_feed_state("b", 2, "tags", b"slot")
        await store.alarms.commit("a", alarm(2, "a2", b"e6"))
        await store.alarms.move_cursor("siem", 1)
        await store.expire(old)

    with_store(tmp_path / "data", fill)
    return tmp_path / "data"


async def everything(store):
    found = []
    for plant in (each.plant for each in await store.plants()):
        found.append(await store.feed_state(plant, "tags"))
        for revision in await store.revisions(plant):
            where = (plant, revision.number)
            found += [revision._replace(serial=0), await store.read(*where, 0, 99, 99)]
            found += [await read(*where) for read in (store.document, store.snapshot, store.has_expired)]
            found.append(await store.find(*where, [7], [131.0]))
    for rows in (
        await store.alarms.newest_alarms(Selection(), None, 99),
        await store.alarms.newest_events(Selection(), None, 99),
        await store.alarms.newest_events(Selection(["gone"]), None, 99),
        await store.alarms.events_after(await store.alarms.open_cursor("siem"), 99),
    ):
        found.append([row.body for row in rows])
    return found


def test_a_node_serves_a_moved_folder_as_its_server_did_and_goes_on(tmp_path, nats, cluster):
    data, expected = tmp_path / "data", unpack_folder(tmp_path)
    before = {path.name: path.read_bytes() for path in data.iterdir()}
    done = loopwarden("migrate", "--data", data, "--nats", nats.urls, "--nats-name", cluster.name)
    assert f"Plants: {len(expected['replies']['/plants']['plants'])};" in done.stdout
    assert {path.name: path.read_bytes() for path in data.iterdir()} == before | {"lock": b""}
    assert_reads_whole_and_goes_on(cluster, expected, tmp_path)

    async def again():
        async with served(cluster):
            with pytest.raises(StartupError, match="are running; stop them"):
                await move(data, cluster)
        assert await move(data, cluster) is None

    asyncio.run(again())


def test_a_move_that_is_cut_off_after_every_entry_ends_as_a_whole_one(folder, cluster, monkeypatch):
    publish, cuts = Stream.publish, 0

    async def lose_the_answer(stream, subject, *arguments, **options):
        seq = await publish(stream, subject, *arguments, **options)
        if subject.endswith(".entry"):
            raise StorageError("cut off")
        return seq

    monkeypatch.setattr(Stream, "publish", lose_the_answer)

    async def scenario():
        nonlocal cuts
        while cuts < 50:
            try:
                return await move(folder, cluster)
            except StorageError as error:
                if str(error) != "cut off":
                    raise
            if (cuts := cuts + 1) == 1:
                with pytest.raises(StartupError, match="is not finished; run `loopwarden migrate` again"):
                    async with served(cluster):
                        pass

    assert asyncio.run(scenario()) == Moved(plants=2, samples=42, alarms=3, events=6, tokens=0)
    assert cuts >= 14  # Seven entries of the plant a, and seven of the history.
    copy = with_store(cluster, everything)
    assert copy == with_store(folder, everything)
    assert copy[-1] == [b"e2", b"e3", b"e4", b"e5", b"e6"]


def test_expiry_after_a_move_keeps_what_a_restart_needs(folder, cluster):
    async def scenario(store):
        await move(folder, cluster)
        for plant in "ab":
            await store.claim(plant)
        cut = await moment()
        await store.expire(cut)
        await store.expire(cut)
        assert await store.read("a", 1, 0, 99, 99) == records(range(30, 50))
        assert (await store.snapshot("a", 1), await store.document("a", 1)) == (b"snapshot", b"first")
        assert await store.feed_state("b", "tags") == b"slot"

    with_store(cluster, scenario)


def test_a_cluster_in_use_takes_a_folder_only_once_nothing_collides(folder, cluster):
    async def refused(reason):
        with pytest.raises(StartupError, match=reason):
            await move(folder, cluster)

    async def scenario(store):
        for target in ("siem", "pager"):
            await store.alarms.open_cursor(target)
        await store.open_revision("b", 1, b"another's")
        await refused("already has plants with 1 of this folder's ids, such as 'b'")
        await store.delete("b", [EventRow(None, b"own")])
        await refused("yet to deliver events to 'siem'")
        (own,) = await store.alarms.events_after(0, 9)
        for target in ("siem", "pager"):
            await store.alarms.move_cursor(target, own.number)
        async with connected(cluster) as client:
            tokens = JetStreamTokens(await Settings.open(client, cluster.name))
            for place in (tokens, TokenFile(folder)):
                await add_token(place, new_secret(), "admin", Role.ADMIN)
            await refused("each have a token named 'admin'")
            await tokens.revoke("admin", "2026")
        async with opened(folder):
            await refused("in use by another Loopwarden server")
        assert await store.plants() == []

        await move(folder, cluster)
        return [await store.alarms.count_after(await store.alarms.open_cursor(t)) for t in ("siem", "pager")]

    assert with_store(cluster, scenario) == [5, 0]


def test_a_damaged_folder_is_refused_before_anything_is_written(folder, cluster):
    for damage, reason in (
        ("UPDATE events SET body = x'00'", "an event of .* is altered"),
        ("UPDATE alarms SET body = x'00'", "an alarm of .* is altered"),
        ("UPDATE records SET sample = x'00' WHERE k = 7", "step 7 in revision 1 of 'b' is altered"),
        ("DELETE FROM records WHERE k = 40", "the log of 'a' lacks samples"),
    ):
        with closing(sqlite3.connect(folder / "loopwarden.db")) as db, db:
            db.execute(damage)
        with pytest.raises(StorageError, match=reason):
            asyncio.run(move(folder, cluster))
    assert with_store(cluster, lambda store: store.plants()) == []


@pytest.fixture
def killed(tmp_path):
    """A released folder with five samples in its journal, and what is expected of it."""
    return tmp_path / "data", unpack_folder(tmp_path, "1-expired.tar.xz")


def test_a_killed_folder_moves_with_the_samples_of_its_journal_and_is_not_changed(killed, cluster):
    data, expected = killed
    before = {
        name: (data / name).read_bytes()
        for name in ("loopwarden.db", "loopwarden.db-wal", "loopwarden.samples")
    }
    asyncio.run(move(data, cluster))
    assert {name: (data / name).read_bytes() for name in before} == before
    asyncio.run(assert_expired_logs_go_on(cluster, expected))


def test_a_folder_whose_journal_has_lost_a_sample_is_refused(killed, cluster):
    data, expected = killed
    k, journal = expected["replies"]["/plants/calm/samples"]["samples"][-2]["k"], data / "loopwarden.samples"
    journal.write_bytes(journal.read_bytes().replace(b'"k":%d,' % k, b'"K":%d,' % k))
    with pytest.raises(StorageError, match=f"lost the samples of 'calm' from step {k} on"):
        asyncio.run(move(data, cluster))
    assert with_store(cluster, lambda store: store.plants()) == []


def test_a_killed_servers_folder_and_its_backup_count_as_one_source(killed):
    def identity(place):
        with source.held(place) as found:
            return found.identity()

    data, _ = killed
    back_up(data, saved := data.with_name("backup"))
    assert identity(data) == identity(saved)
    (data / "loopwarden.samples").unlink()
    assert identity(data) != identity(saved)


def test_a_sample_that_changes_on_the_way_fails_the_move_which_can_be_given_up(folder, cluster, monkeypatch):
    publish = Stream.publish

    def alter(stream, subject, data, *arguments, **options):
        return publish(stream, subject, data.replace(b"sample 7", b"sample 8"), *arguments, **options)

    with_store(cluster, lambda store: store.open_revision("own", 1, b"the cluster's"))
    monkeypatch.setattr(Stream, "publish", alter)
    with pytest.raises(StorageError, match=r"differ in the samples in revision 1 of 'b'"):
        asyncio.run(move(folder, cluster))
    assert "Plants deleted: 2." in asyncio.run(abandon(cluster))
    assert [each.plant for each in with_store(cluster, lambda store: store.plants())] == ["own"]
    assert "Nothing was changed" in asyncio.run(abandon(cluster))
