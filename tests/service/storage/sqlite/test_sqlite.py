"""What the embedded store costs, counted in SQLite's own work rather than in time."""

import asyncio
import sqlite3
from contextlib import closing

import pytest

from loopwarden.service.storage.alarm_interface import AlarmWrite, EventRow
from loopwarden.service.storage.sqlite.store import SqliteStore
from support.stores import moment, records, with_store


@pytest.fixture
def work(monkeypatch):
    """The statements that Python runs on any connection, and a tick for every hundred steps of SQLite."""
    statements, ticks = [], []

    class Counting(sqlite3.Connection):
        def execute(self, sql, *parameters):
            statements.append(sql)
            self.set_progress_handler(lambda: ticks.append(1), 100)
            return super().execute(sql, *parameters)

    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda *a, **options: connect(*a, factory=Counting, **options))
    return statements, ticks


def test_a_lone_append_is_one_statement_and_a_thousand_plants_share_a_few(tmp_path, work):
    statements, plants = work[0], [f"p{number}" for number in range(1000)]
    alarms = AlarmWrite(1, b"book", [], [EventRow(None, b"event")])

    async def scenario(store):
        await asyncio.gather(*(store.open_revision(plant, 1, b"{}") for plant in [*plants, "lone"]))
        statements.clear()
        await store.append("lone", 1, None, records([0]), None)
        assert len(statements) == 1
        # While another connection holds the lock, the appends gather behind the first that was taken.
        with closing(sqlite3.Connection(tmp_path / "loopwarden.db")) as other:
            other.execute("BEGIN IMMEDIATE")
            appends = asyncio.gather(*(store.append(p, 1, None, records([0]), b"s", alarms) for p in plants))
            await asyncio.sleep(0)
        await appends
        assert len(statements) <= 1 + 2 * (2 + 4)  # Two transactions, each with four kinds of row.
        assert [revision.samples for revision in await store.plants()] == [1] * 1001

    with_store(tmp_path, scenario)


def test_starting_and_recovering_cost_the_same_after_a_long_history(tmp_path, work):
    ticks = work[1]

    async def cost(folder, length):
        store = SqliteStore(folder)
        await store.open_revision("a", 1, b"{}")
        await store.append("a", 1, None, records(range(length)), b"state")
        await store.close()
        ticks.clear()
        store = SqliteStore(folder)
        await asyncio.gather(store.plants(), store.usage(), store.expire(0))
        await asyncio.gather(store.revision("a"), store.snapshot("a", 1), store.check())
        await store.read("a", 1, length - 5, 10**9, 2000)
        await store.find("a", 1, {3}, {104.0})
        await store.close()
        return len(ticks)

    # One pass over the long history would take at least 200 ticks.
    assert asyncio.run(cost(tmp_path / "long", 20_000)) < asyncio.run(cost(tmp_path / "short", 10)) + 20


def test_the_file_stops_growing_once_records_expire(tmp_path):
    async def scenario(store):
        await store.open_revision("a", 1, b"{}")
        pages = []
        for k in range(0, 24_000, 3000):
            before = await moment()
            await store.append("a", 1, k or None, records(range(k, k + 3000)), b"state")
            await store.expire(before)
            with closing(sqlite3.connect(tmp_path / "loopwarden.db")) as database:
                pages.append(database.execute("PRAGMA page_count").fetchone()[0])
        assert pages[-1] < 1.2 * pages[1]  # Without expiry, four times as many.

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
