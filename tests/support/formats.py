"""The stored data of format 1, and what a server on it must answer."""

import asyncio
import json
import lzma
import tarfile
from pathlib import Path

import pytest

from loopwarden.service.storage.jetstream.connection import connected
from loopwarden.service.storage.jetstream.stream import Stream
from loopwarden.service.storage.retention_policy import Policy

from .receivers import receivers, until
from .stores import opened, send, served

ARCHIVES = Path(__file__).parents[1] / "formats"
EVERYTHING = Policy(days=None, size=None, alarm_days=None)
# By a key that only a result has, and one that only an alarm has.
ADDED_KEYS = {
    "restarted": ("suspects", "unfamiliar", "expected", "expected_std", "symptoms"),
    "raised": ("duration", "suspects", "unfamiliar", "symptoms"),
    "since": ("until",),
}


def unpack_folder(into, name="1.tar.xz"):
    """Makes the folder `data`, and returns what is expected of it."""
    (into / "data").mkdir()
    with tarfile.open(ARCHIVES / name) as archive:
        for member in archive:
            (into / member.name).write_bytes(archive.extractfile(member).read())
    return json.loads((into / "expected.json").read_text())


def read_streams(name):
    return json.loads(lzma.decompress((ARCHIVES / name).read_bytes()))


async def restore_streams(cluster, archive="1-streams.json.xz"):
    """Entries refer to each other by number, so fillers take the numbers of expired messages for a moment."""
    streams, filler = read_streams(archive), f"{cluster.name}.data._expired.part"
    async with connected(cluster) as client:
        for kind in ("log", "settings"):
            kept, stream = streams[kind], Stream(client, f"{cluster.name}-{kind}")
            subjects = [f"{cluster.name}.{subject}" for subject in kept["config"]["subjects"]]
            config = json.dumps(kept["config"] | {"name": stream.name, "subjects": subjects})
            await client.request(f"$JS.API.STREAM.CREATE.{stream.name}", config.encode(), 60)
            stored = 0
            for seq, subject, text in kept["messages"]:
                while kind == "log" and stored < seq - 1:
                    stored = await stream.publish(filler, b"")
                stored = await stream.publish(f"{cluster.name}.{subject}", text.encode("latin-1"))
                assert stored == seq or kind == "settings"
            if kind == "log":
                await stream.purge(filler, stored)
    return streams.get("expected")


def to_rounding(value):
    if isinstance(value, dict):
        return {key: to_rounding(item) for key, item in value.items()}
    if isinstance(value, list):
        return [to_rounding(item) for item in value]
    return pytest.approx(value, rel=1e-6, abs=1e-9) if isinstance(value, float) else value


def with_added_keys(value):
    """A reply of format 1, with null for the keys that results and alarms have gained since."""
    if isinstance(value, list):
        return [with_added_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    added = next((keys for mark, keys in ADDED_KEYS.items() if mark in value), ())
    return {key: with_added_keys(item) for key, item in value.items()} | dict.fromkeys(added)


async def assert_replies(http, expected):
    for path, reply in expected["replies"].items():
        assert (await http.get(f"/v1{path}")).json() == with_added_keys(reply), path


async def assert_goes_on(http, expected):
    for plant, onward in expected["onward"].items():
        results = await send(http, plant, onward["samples"])
        released = [{key: result[key] for key in onward["results"][0]} for result in results]
        assert released == to_rounding(onward["results"]), plant


async def assert_expired_logs_go_on(place, expected):
    async with opened(place) as store:
        assert [await store.has_expired(plant, 1) for plant in ("calm", "attacked")] == [True, True]
    async with served(place, keep=EVERYTHING) as http:
        await assert_replies(http, expected)
        await assert_goes_on(http, expected)
        (before,), (after,) = (
            expected["replies"]["/alarms"]["alarms"],
            (await http.get("/v1/alarms")).json()["alarms"],
        )
        assert (after["id"], after["active"]) == (before["id"], True)
        assert after["samples"] > before["samples"]
        assert (await http.get("/readyz")).status_code == 200


def assert_reads_whole_and_goes_on(place, expected, scratch):
    delivery, events = scratch / "delivery.json", expected["replies"]["/events"]["events"][::-1]
    waiting = events[expected["delivered"] :]
    states = {alarm["state"] for alarm in expected["replies"]["/alarms"]["alarms"]}
    assert states == {"unacknowledged", "acknowledged", "returned", "shelved", "normal"}

    async def scenario(syslog):
        async with served(place, delivery=delivery, keep=EVERYTHING) as http:
            assert (await http.get("/v1/plants")).status_code == 401
            http.headers["Authorization"] = f"Bearer {expected['token']}"
            await assert_replies(http, expected)

            await asyncio.to_thread(until, lambda: len(syslog.got) >= len(waiting))
            assert all(event["id"] in line for event, line in zip(waiting, syslog.got, strict=True))

            await assert_goes_on(http, expected)

            await http.post("/v1/plants/tagged/tags", json={"t": 1_700_000_001, "flow": 0.5})
            samples = (await http.get("/v1/plants/tagged/samples")).json()["samples"]
            assert [sample["y"] for sample in samples] == [[50, 0], [0.25, 0.5]]

    with receivers("udp") as (syslog,):
        syslog.listen()
        delivery.write_text(
            json.dumps({"targets": [{"name": "siem", "url": f"udp://127.0.0.1:{syslog.port}"}]})
        )
        asyncio.run(scenario(syslog))
