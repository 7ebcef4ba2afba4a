"""Which commits the event loop makes by itself. The limits on time are widened, so that no clock decides."""

import asyncio
import sqlite3
import threading
from contextlib import closing

import pytest

from loopwarden.service.errors import StorageError
from loopwarden.service.storage import writer
from support.stores import records, with_store

LOOP, THREAD = (True, 0), (False, 5000)


@pytest.fixture(autouse=True)
def appends(monkeypatch):
    """For each such statement: whether the event loop ran it, and how many ms it would wait for a lock."""
    seen = []

    class Watched(sqlite3.Connection):
        def execute(self, sql, *parameters):
            if sql.startswith("INSERT INTO appends"):
                (patience,) = super().execute("PRAGMA busy_timeout").fetchone()
                seen.append((threading.current_thread() is threading.main_thread(), patience))
            return super().execute(sql, *parameters)

    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda *a, **options: connect(*a, factory=Watched, **options))
    monkeypatch.setattr(writer, "_QUICK_SECONDS", 1000)
    monkeypatch.setattr(writer, "_WATCH_SECONDS", 1000)
    return seen


async def append(store, k, plant="a"):
    await store.append(plant, 1, k or None, records([k]), None)


@pytest.mark.parametrize(
    ("limit", "expected"), [(None, LOOP), ("_QUICK_SECONDS", THREAD), ("_WATCH_SECONDS", THREAD)]
)
def test_a_lone_sample_needs_the_thread_if_the_disk_is_slow_or_was_not_just_tried(
    tmp_path, monkeypatch, appends, limit, expected
):
    if limit:
        monkeypatch.setattr(writer, limit, 0)

    async def scenario(store):
        await store.open_revision("a", 1, b"{}")
        for k in range(3):
            await append(store, k)
        with pytest.raises(StorageError, match="changed under this server"):
            await append(store, 2)
        assert await store.read("a", 1, 0, 9, 9) == records(range(3))

    with_store(tmp_path, scenario)
    assert appends == [expected] * 4


def test_of_samples_that_come_together_only_the_first_is_committed_on_the_loop(tmp_path, appends):
    plants = [f"p{number}" for number in range(50)]

    async def scenario(store):
        await asyncio.gather(*(store.open_revision(plant, 1, b"{}") for plant in plants))
        await asyncio.gather(*(append(store, 0, plant) for plant in plants))
        assert [revision.samples for revision in await store.plants()] == [1] * 50

    with_store(tmp_path, scenario)
    assert appends.count(LOOP) == 1


def test_another_programs_lock_is_waited_for_on_the_thread(tmp_path, appends):
    async def scenario(store):
        await store.open_revision("a", 1, b"{}")
        with closing(sqlite3.Connection(tmp_path / "loopwarden.db")) as other:
            other.execute("BEGIN IMMEDIATE")
            appending = asyncio.create_task(append(store, 0))
            await asyncio.sleep(0.2)
            assert not appending.done()
        await appending
        await store.check()

    with_store(tmp_path, scenario)
    assert appends == [LOOP, THREAD]


def test_the_thread_and_not_the_loop_copies_the_write_ahead_log_into_the_file(tmp_path, monkeypatch):
    file = tmp_path / "loopwarden.db"

    async def scenario(store):
        await store.open_revision("a", 1, b"{}")
        size = file.stat().st_size
        for k in range(1200):  # Each writes four pages or more, and 4,000 are due for copying.
            await append(store, k)
        assert file.stat().st_size == size
        monkeypatch.setattr(writer, "_WATCH_SECONDS", 0)
        await append(store, 1200)
        assert file.stat().st_size > size

    with_store(tmp_path, scenario)
