"""A store, or a whole server, in the test's own process."""

import asyncio
import sqlite3
import time
from contextlib import AsyncExitStack, asynccontextmanager, closing

import httpx

from loopwarden.service.server.run import Options, running
from loopwarden.service.storage.interface import Record
from loopwarden.service.storage.jetstream.connection import connected
from loopwarden.service.storage.jetstream.options import NatsOptions
from loopwarden.service.storage.jetstream.store import JetStreamStore
from loopwarden.service.storage.sqlite.schema import DATABASE_NAME
from loopwarden.service.storage.sqlite.store import SqliteStore


def records(steps):
    return [Record(k, 100.0 + k, b"sample %d" % k, b"result %d" % k) for k in steps]


@asynccontextmanager
async def opened(place):
    """The store in a folder, or that of a cluster. Nothing in it is too young to expire."""
    async with AsyncExitStack() as stack:
        if isinstance(place, NatsOptions):
            client = await stack.enter_async_context(connected(place))
            store = await JetStreamStore.open(client, place.name, grace=0)
        else:
            store = SqliteStore(place)
        stack.push_async_callback(store.close)
        yield store


def with_store(place, scenario):
    async def main():
        async with opened(place) as store:
            return await scenario(store)

    return asyncio.run(main())


@asynccontextmanager
async def served(data, **options):
    """An HTTP client of a server on this data folder."""
    async with (
        running("127.0.0.1", 0, data, options=Options(**options)) as url,
        httpx.AsyncClient(base_url=url, timeout=120, trust_env=False) as http,
    ):
        yield http


async def send(http, plant_id, samples):
    reply = await http.post(f"/v1/plants/{plant_id}/samples", json=samples)
    assert reply.status_code == 200, reply.text
    return reply.json()


async def until_status(http, path, status):
    """The first reply that has this status."""
    deadline = time.monotonic() + 30
    while (reply := await http.get(path)).status_code != status:
        assert time.monotonic() < deadline, reply.text
        await asyncio.sleep(0.05)
    return reply


def rows_in_database(folder):
    with closing(sqlite3.connect(folder / DATABASE_NAME)) as database:
        return database.execute("SELECT count(*) FROM records").fetchone()[0]


async def moment():
    """A time after all that was stored so far, and before all that will be."""
    await asyncio.sleep(0.02)
    now = time.time()
    await asyncio.sleep(0.02)
    return now
