"""The journal before the database. Its limits on time are widened, so that no clock decides."""

import asyncio
import errno
import io
import os
import sqlite3
import stat
import sys
import threading
from contextlib import closing
from itertools import islice
from random import Random

import pytest

from loopwarden.service.errors import StartupError, StorageError
from loopwarden.service.storage import Record
from loopwarden.service.storage.sqlite import backup, journal_file, writer
from loopwarden.service.storage.sqlite.backup import back_up
from loopwarden.service.storage.sqlite.database import Database
from loopwarden.service.storage.sqlite.journal_file import SLOT_BYTES, SLOTS
from loopwarden.service.storage.sqlite.schema import DATABASE_NAME, JOURNAL_NAME
from support.stores import crashed_copy, journalling, moment, opened, records, rows_in_database, with_store

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the journal is written on Linux alone")


@pytest.fixture
def data(tmp_path):
    with journalling():
        yield tmp_path / "data"


async def append(store, k, plant="a"):
    await store.append(plant, 1, k or None, records([k]), None)


async def fill(store, count=5, plant="a"):
    """A log's first sample always goes to the database."""
    await store.open_revision(plant, 1, b"{}")
    for k in range(count):
        await append(store, k, plant)


def whole_log(store, plant="a", number=1):
    return store.read(plant, number, 0, 10**6, 10**6)


def crash(data, count=5):
    async def scenario(store):
        await fill(store, count)
        return crashed_copy(data, data.with_name("crashed"))

    return with_store(data, scenario)


def spoil(folder, slot):
    content = bytearray((folder / JOURNAL_NAME).read_bytes())
    content[slot * SLOT_BYTES + 60] ^= 1
    (folder / JOURNAL_NAME).write_bytes(content)


@pytest.mark.parametrize(("limit", "rows"), [(None, 1), ("_QUICK_SECONDS", 5), ("_WATCH_SECONDS", 5)])
def test_a_lone_sample_needs_the_thread_if_the_disk_is_slow_or_was_not_just_tried(
    data, limit, rows, monkeypatch
):
    monkeypatch.setattr(writer, "_REST_FACTOR", 10**12)

    async def scenario(store):
        if limit:
            setattr(writer, limit, 0)
        await fill(store)
        assert rows_in_database(data) == rows
        assert await whole_log(store) == records(range(5))

    with_store(data, scenario)


@pytest.mark.parametrize("place", [("a", 1, 4), ("a", 1, 6), ("a", 2, 5), ("b", 1, 5)])
def test_a_sample_that_does_not_go_on_where_its_log_ends_is_refused(data, place):
    async def scenario(store):
        await fill(store)
        with pytest.raises(StorageError, match="changed under this server"):
            await store.append(*place, records([7]), None)
        assert await whole_log(store) == records(range(5))

    with_store(data, scenario)


def test_after_a_failed_commit_only_one_of_samples_opens_the_journal_again(data):
    """A commit that changes no page would leave the failed one in the write-ahead log."""

    async def scenario(store):
        await fill(store)
        with pytest.raises(StorageError):
            await append(store, 2)
        await store.delete("nobody")
        await append(store, 5)
        await append(store, 6)
        assert rows_in_database(data) == 6

    with_store(data, scenario)


def test_a_sample_waits_behind_a_commit_that_is_under_way(data):
    began, go_on = threading.Event(), threading.Event()

    async def scenario(store):
        await fill(store)
        commit = asyncio.create_task(store._writer.write(lambda _: (began.set(), go_on.wait(30))))
        await asyncio.to_thread(began.wait, 30)
        sample = asyncio.create_task(append(store, 5))
        await asyncio.sleep(0)
        go_on.set()
        await asyncio.gather(commit, sample)
        assert await whole_log(store) == records(range(6))

    with_store(data, scenario)


def test_the_journal_takes_nothing_once_the_database_is_known_to_be_broken(data):
    async def scenario(store):
        await fill(store)
        store._database.faults.note_fatal("it is broken")
        with pytest.raises(StorageError, match="it is broken"):
            await append(store, 5)

    with_store(data, scenario)


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_the_journal_is_synced_as_it_is_written_and_is_as_private_as_the_database(data, mode, monkeypatch):
    import fcntl

    synced, flags, pwrite = [], [], os.pwrite
    monkeypatch.setattr(journal_file, "sync", lambda path: synced.append(path.name))
    monkeypatch.setattr(os, "pwrite", lambda *a: flags.append(fcntl.fcntl(a[0], fcntl.F_GETFL)) or pwrite(*a))

    async def scenario(store):
        (data / DATABASE_NAME).chmod(mode)
        await fill(store, 2)
        assert stat.S_IMODE((data / JOURNAL_NAME).stat().st_mode) == mode

    with_store(data, scenario)
    assert ([flag & os.O_DSYNC for flag in flags], synced) == ([os.O_DSYNC], [f"{JOURNAL_NAME}.new", "data"])


def test_of_samples_that_come_together_only_the_first_goes_into_the_journal(data):
    plants = [f"p{number}" for number in range(50)]

    async def scenario(store):
        await asyncio.gather(*(fill(store, 1, plant) for plant in plants))
        await asyncio.gather(*(append(store, 1, plant) for plant in plants))
        assert [revision.samples for revision in await store.plants()] == [2] * 50
        assert (data / JOURNAL_NAME).read_bytes().count(b"result 1") == 1

    with_store(data, scenario)


def test_reads_are_the_same_before_and_after_the_database_has_the_samples(data):
    blind = Record(9, None, b'{"y":[null]}', b"no reading")

    async def reads(store):
        found = [await store.plants(), await store.revisions("a"), await whole_log(store, "a", 2)]
        for first, last, limit in ((0, 99, 99), (0, 99, 1), (0, 99, 3), (2, 3, 99), (5, 8, 99)):
            found.append(await store.read("a", 1, first, last, limit))
        return [*found, await store.find("a", 1, {0, 2, 7}, {103.0, 100.0, 0.5})]

    async def scenario(store):
        await fill(store)
        await store.append("a", 1, 5, [blind], None)
        before = await reads(store)
        assert (rows_in_database(data), before[3]) == (1, [*records(range(5)), blind])
        copy = crashed_copy(data, data.with_name("crashed"))
        await store.save_feed_state("a", 1, "tags", b"")
        assert (rows_in_database(data), await reads(store)) == (6, before)
        return copy, before

    copy, before = with_store(data, scenario)
    assert with_store(copy, reads) == before


@pytest.mark.parametrize("query_first", [True, False])
@pytest.mark.parametrize("replaced", [True, False])
def test_a_read_that_a_commit_overtakes_is_of_one_log_with_each_sample_once(
    data, monkeypatch, query_first, replaced
):
    query, meanwhile = Database.query, []

    async def overtaken(database, *arguments):
        rows = await query(database, *arguments)
        if meanwhile:
            await meanwhile.pop()()
            return rows if query_first else await query(database, *arguments)
        return rows

    async def scenario(store):
        async def commit():
            if replaced:
                await store.delete("a")
                await fill(store, 1)
            else:
                await append(store, 5)
                await store.append("a", 1, 6, records([6, 7]), None)

        await fill(store)
        meanwhile.append(commit)
        return await whole_log(store)

    monkeypatch.setattr(Database, "query", overtaken)
    assert with_store(data, scenario) == records(range(1 if replaced else 6 if query_first else 8))


def test_a_revision_that_a_commit_overtakes_is_the_newer_one(data):
    async def scenario(store):
        async def overtaken(*arguments):
            await store.append("a", 1, 5, records([5, 6]), None)
            return await store._database.query(*arguments)

        await fill(store)
        store._query = overtaken
        return await store.revision("a")

    found = with_store(data, scenario)
    assert (found.samples, found.next_k, found.latest) == (7, 7, b"result 6")


def test_a_backup_has_the_samples_whose_slots_are_used_again_while_it_runs(data, monkeypatch):
    copy = backup._copy

    async def scenario(store):
        async def go_on():
            await store.append("a", 1, 5, records([5, 6]), None)
            await append(store, 7)

        def overtaken(*paths):
            copy(*paths)
            asyncio.run_coroutine_threadsafe(go_on(), loop).result(30)

        loop = asyncio.get_running_loop()
        await fill(store)
        monkeypatch.setattr(backup, "_copy", overtaken)
        await asyncio.to_thread(back_up, data, data.with_name("backup"))

    with_store(data, scenario)
    assert with_store(data.with_name("backup"), whole_log) == records(range(5))


def test_a_reader_sees_no_entry_without_those_before_it(data, monkeypatch):
    """The server fills two more slots at each of the reader's reads."""
    data.mkdir()
    file, slots = journal_file.JournalFile(data / JOURNAL_NAME, 0o600), iter(range(SLOTS))

    class Overtaken(io.FileIO):
        def read(self, size):
            content = super().read(size)
            for slot in islice(slots, 2):
                file.write(slot, journal_file.Entry(1, slot, 0.0, None, *records([slot])))
            return content

    monkeypatch.setattr(type(data), "open", lambda path, *_, **__: Overtaken(path))
    with closing(file):
        seen = [entry.next_k for entry in journal_file.read_journal(data / JOURNAL_NAME).slots if entry]
    assert seen == list(range(max(len(seen), 1)))


@pytest.mark.parametrize("seed", range(5))
def test_a_crash_and_a_backup_keep_exactly_what_was_acknowledged_whatever_old_slots_hold(data, seed):
    random, logs = Random(seed), {}

    async def step(store, plant):
        revisions, chance = logs.setdefault(plant, []), random.random()
        if chance < 0.02:
            await store.delete(plant)
            revisions.clear()
        elif chance < 0.05 or not revisions:
            revisions.append([])
            await store.open_revision(plant, len(revisions), b"{}")
        else:
            next_k = revisions[-1][-1].k + 1 if revisions[-1] else None
            first = (next_k or 0) + random.choice([0, 0, 3])
            steps = range(first, first + (3 if chance < 0.1 else 1))
            new = [Record(k, random.choice([None, 0.0, 5.5]), random.randbytes(9), b"r") for k in steps]
            await store.append(plant, len(revisions), next_k, new, None)
            revisions[-1] += new

    async def everything(store):
        return {p: [await whole_log(store, p, r.number) for r in await store.revisions(p)] for p in logs}

    async def scenario(store):
        journalled = 0
        for turn in range(12):
            plant = random.choice("ab")
            for _ in range(random.randrange(40)):
                await step(store, plant)
            journalled += sum(len(log) for each in logs.values() for log in each) - rows_in_database(data)
            back_up(data, saved := data.with_name(f"backup{turn}"))
            for folder in (crashed_copy(data, data.with_name(f"crashed{turn}")), saved):
                async with opened(folder) as other:
                    assert await everything(other) == logs
                    await other.check()
                    assert await everything(other) == logs
        assert journalled > 0

    with_store(data, scenario)


def test_what_does_not_fit_goes_to_the_database_behind_what_did(data):
    large = Record(SLOTS + 9, None, b"s", bytes(SLOT_BYTES))

    async def scenario(store):
        await fill(store, SLOTS + 9)
        assert rows_in_database(data) == SLOTS + 2
        await store.append("a", 1, large.k, [large], None)
        assert rows_in_database(data) == SLOTS + 10
        assert await whole_log(store) == [*records(range(SLOTS + 9)), large]
        assert (data / JOURNAL_NAME).stat().st_size == SLOTS * SLOT_BYTES

    with_store(data, scenario)


def test_a_journalled_sample_expires_by_the_time_at_which_it_came(data):
    async def scenario(store):
        await fill(store, 3)
        between = await moment()
        await append(store, 3)
        await store.append("a", 1, 4, records([4]), b"snapshot")
        await store.expire(between)
        assert await whole_log(store) == records([3, 4])

    with_store(data, scenario)


def test_a_stop_empties_the_journal_into_the_database_and_removes_it(data):
    for folder in (crash(data), data):
        with_store(folder, lambda store: store.plants())
        assert (rows_in_database(folder), (folder / JOURNAL_NAME).exists()) == (5, False)


def test_a_write_that_was_cut_off_is_no_damage(data):
    spoil(copy := crash(data), 3)

    async def scenario(store):
        await store.check()
        assert await whole_log(store) == records(range(4))

    with_store(copy, scenario)


def test_a_lost_entry_is_reported_and_those_behind_it_never_come_back(data, caplog):
    spoil(copy := crash(data), 1)
    lost, other = "the journal has lost the samples of 'a' from step 2 on", Record(2, None, b"other", b"r")

    async def scenario(store):
        assert (rows_in_database(copy), (copy / JOURNAL_NAME).exists()) == (2, False)
        with pytest.raises(StorageError, match="the journal is damaged"):
            await store.check()
        await store.append("a", 1, 2, [other], None)
        return crashed_copy(copy, data.with_name("again"))

    with pytest.raises(StorageError, match=lost):
        back_up(copy, data.with_name("backup"))
    assert with_store(with_store(copy, scenario), whole_log) == [*records([0, 1]), other]
    assert lost in caplog.text
    assert b"result 4" in (copy / f"{JOURNAL_NAME}.damaged").read_bytes()


@pytest.mark.parametrize("size", [0, SLOT_BYTES + 20, SLOTS * SLOT_BYTES - 1])
def test_a_journal_that_is_cut_short_is_reported(data, size):
    os.truncate((copy := crash(data)) / JOURNAL_NAME, size)
    with pytest.raises(StorageError, match="the journal is cut short"):
        back_up(copy, data.with_name("backup"))
    with pytest.raises(StorageError, match="the journal is damaged"):
        with_store(copy, lambda store: store.check())


def test_the_loss_of_a_plants_only_entry_shows_in_another_plants_later_one(data):
    async def scenario(store):
        for plant in "ab":
            await fill(store, 1, plant)
        for plant in "ab":
            store._writer.committed = -10_000  # Too long ago to share a commit with.
            await append(store, 1, plant)
        return crashed_copy(data, data.with_name("crashed"))

    spoil(copy := with_store(data, scenario), 0)
    with pytest.raises(StorageError, match="the journal has a spoilt entry"):
        back_up(copy, data.with_name("backup"))
    assert with_store(copy, lambda store: whole_log(store, "b")) == records([0, 1])


def test_a_journal_without_its_database_is_refused(data):
    ((copy := crash(data)) / DATABASE_NAME).unlink()
    with pytest.raises(StartupError, match="missing, but its journal is there"):
        with_store(copy, whole_log)


def test_a_journal_that_is_deleted_under_the_server_is_made_again_and_nothing_is_lost(data):
    async def scenario(store):
        await fill(store)
        (data / JOURNAL_NAME).unlink()
        writer._WATCH_SECONDS = 0
        await append(store, 5)
        writer._WATCH_SECONDS = 1000
        await append(store, 6)
        assert rows_in_database(data) == 6
        return crashed_copy(data, data.with_name("crashed"))

    assert with_store(with_store(data, scenario), whole_log) == records(range(7))


def test_a_sample_that_the_journal_cannot_write_goes_to_the_database(data, monkeypatch):
    def fail(*_):
        raise OSError(errno.EIO, "Input/output error")

    async def scenario(store):
        await fill(store)
        for k, pwrite in ((5, fail), (6, lambda *_: 1)):
            monkeypatch.setattr(os, "pwrite", pwrite)
            await append(store, k)
            assert rows_in_database(data) == k + 1

    with_store(data, scenario)


def test_a_server_that_cannot_make_a_journal_says_so_and_does_without(data, caplog):
    async def scenario(store):
        (data / JOURNAL_NAME).mkdir()
        await fill(store)
        assert rows_in_database(data) == 5

    with_store(data, scenario)
    assert caplog.text.count("Lone samples are slower") == 1


def test_a_refused_write_on_a_disk_that_then_fails_is_answered_and_loses_nothing(data, monkeypatch):
    transact = writer.Writer._transact

    def full_without_the_group(self, group):
        if group:
            return transact(self, group)
        error = sqlite3.OperationalError("database or disk is full")
        error.sqlite_errorcode = sqlite3.SQLITE_FULL
        raise error

    async def scenario(store):
        await fill(store)
        monkeypatch.setattr(writer.Writer, "_transact", full_without_the_group)
        with pytest.raises(StorageError, match="the disk is full"):
            await append(store, 2)

    with_store(data, scenario)
    assert (rows_in_database(data), with_store(data, whole_log)) == (1, records(range(5)))


def test_a_log_that_another_program_has_moved_stops_all_writes_and_the_journal_is_kept(data):
    async def scenario(store):
        await fill(store)
        with closing(sqlite3.connect(data / DATABASE_NAME)) as other, other:
            other.execute("UPDATE revisions SET next_k = 3")
        for refused in (store.open_revision("b", 1, b"{}"), append(store, 5), store.check()):
            with pytest.raises(StorageError, match="refuses the journal's samples"):
                await refused

    with_store(data, scenario)
    assert b"result 4" in (data / JOURNAL_NAME).read_bytes()
