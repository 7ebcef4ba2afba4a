"""A server on a disk that fills up. test_faults.py runs it in a mount namespace of its own."""

import asyncio
import subprocess
import sys
from pathlib import Path

import pytest

from loopwarden.service.errors import StartupError

from .stores import send, served, until_status
from .traffic import TANKS, in_process, tank_samples

SAMPLES = tank_samples(300)


def mount(*arguments):
    subprocess.run(["mount", "--no-mtab", *arguments], check=True)


def fill(disk):
    with (disk / "filler").open("ab", buffering=0) as filler, pytest.raises(OSError, match="No space"):
        filler.writelines(iter(lambda: b"x" * 4096, None))


async def refuses_until_there_is_room(http, disk, stored):
    refusal = await http.post("/v1/plants/a/samples", json=SAMPLES[stored:])
    for reply in (refusal, await http.get("/readyz")):
        assert (reply.status_code, "the disk is full" in reply.text) == (503, True), reply.text
    assert (await http.get("/v1/plants/a/results")).json()["results"] == in_process(SAMPLES[:stored])
    assert "loopwarden_store_ok 0" in (await http.get("/metrics")).text
    (disk / "filler").unlink()
    await until_status(http, "/readyz", 200)


async def main(disk):
    data = disk / "data"
    mount("-t", "tmpfs", "-o", "size=4m", "tmpfs", disk)
    fill(disk)
    with pytest.raises(StartupError, match=r"disk is full|No space"):
        async with served(data):
            pass
    (disk / "filler").unlink()

    async with served(data) as http:
        await http.put("/v1/plants/a", json=TANKS)
        results = await send(http, "a", SAMPLES[:100])
        fill(disk)
        await refuses_until_there_is_room(http, disk, 100)
        results += await send(http, "a", SAMPLES[100:200])

    fill(disk)
    async with served(data) as http:
        await until_status(http, "/readyz", 503)
        await refuses_until_there_is_room(http, disk, 200)
        assert results + await send(http, "a", SAMPLES[200:]) == in_process(SAMPLES)

    mount("-o", "remount,bind,ro", disk)
    with pytest.raises(StartupError, match="Read-only"):
        async with served(data):
            pass
    print("passed")


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1])))
