"""A store, or a whole server, in the test's own process."""

import asyncio
import time
from contextlib import asynccontextmanager

import httpx

from loopwarden.service.server import Options, running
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


async def moment():
    """A time after all that was stored so far, and before all that will be."""
    await asyncio.sleep(0.02)
    now = time.time()
    await asyncio.sleep(0.02)
    return now
