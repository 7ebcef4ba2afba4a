"""A server on a disk that fills up. test_faults.py runs it in a mount namespace of its own."""

import asyncio
import subprocess
import sys
from pathlib import Path

import pytest

from loopwarden.service.errors import StartupError

from .formats import assert_expired_logs_go_on, unpack_folder
from .stores import send, served, until_status
from .traffic import TANKS, in_process, tank_samples

SAMPLES = tank_samples(300)


def mount(*arguments):
    subprocess.run(["mount", "--no-mtab", *arguments], check=True)


def fill(disk):
    with (disk / "filler").open("ab", buffering=0) as filler, pytest.raises(OSError, match="No space"):
        filler.writelines(iter(lambda: b"x" * 4096, None))


async def refuses(http, stored):
    refusal = await http.post("/v1/plants/a/samples", json=SAMPLES[stored:])
    for reply in (refusal, await http.get("/readyz")):
        assert (reply.status_code, "the disk is full" in reply.text) == (503, True), reply.text
    assert (await http.get("/v1/plants/a/results")).json()["results"] == in_process(SAMPLES[:stored])
    assert "loopwarden_store_ok 0" in (await http.get("/metrics")).text


async def refuses_until_there_is_room(http, disk, stored):
    await refuses(http, stored)
    (disk / "filler").unlink()
    await until_status(http, "/readyz", 200)


async def main(disk):
    data = disk / "data"
    mount("-t", "tmpfs", "-o", "size=8m", "tmpfs", disk)
    fill(disk)
    with pytest.raises(StartupError, match=r"disk is full|No space"):
        async with served(data):
            pass
    (disk / "filler").unlink()

    async with served(data) as http:
        await http.put("/v1/plants/a", json=TANKS)
        results = await send(http, "a", SAMPLES[:50])
        fill(disk)
        await refuses_until_there_is_room(http, disk, 50)
        results += await send(http, "a", SAMPLES[50:100])

    fill(disk)
    async with served(data) as http:
        await until_status(http, "/readyz", 503)
        await refuses_until_there_is_room(http, disk, 100)
        assert results + await send(http, "a", SAMPLES[100:]) == in_process(SAMPLES)

    # An old journal that cannot be imported stops the start, and is imported once there is room.
    (old := disk / "old").mkdir()
    expected = unpack_folder(old, "1-expired.tar.xz")
    fill(disk)
    with pytest.raises(StartupError, match=r"cannot move the samples.*disk is full"):
        async with served(old / "data"):
            pass
    (disk / "filler").unlink()
    await assert_expired_logs_go_on(old / "data", expected)

    mount("-o", "remount,bind,ro", disk)
    with pytest.raises(StartupError, match="Read-only"):
        async with served(data):
            pass
    print("passed")


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1])))
