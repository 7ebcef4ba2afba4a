import asyncio
import sqlite3
from contextlib import closing

import pytest

from loopwarden.service.errors import StorageError
from loopwarden.service.storage import Record, SqliteStore


def records(steps):
    return [Record(k, 100.0 + k, b"sample %d" % k, b"result %d" % k) for k in steps]


def with_store(folder, scenario):
    async def main():
        store = SqliteStore(folder)
        try:
            return await scenario(store)
        finally:
            await store.close()

    return asyncio.run(main())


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


def test_deleting_a_plant_removes_all_its_rows_and_no_others(tmp_path):
    async def scenario(store):
        for plant, number, count in (("a", 1, 12_000), ("b", 1, 3), ("a", 2, 5)):
            await store.open_revision(plant, number, b"{}")
            await store.append(plant, number, None, records(range(count)), b"state")
        assert [await store.delete("a"), await store.delete("a")] == [True, False]

    with_store(tmp_path, scenario)
    with closing(sqlite3.connect(tmp_path / "loopwarden.db")) as database:
        tables = ("revisions", "documents", "snapshots", "records")
        assert [database.execute(f"SELECT count(*) FROM {t}").fetchone()[0] for t in tables] == [1, 1, 1, 3]
