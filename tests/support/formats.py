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
from .stores import send, served

ARCHIVES = Path(__file__).parents[1] / "formats"
STREAMS = ARCHIVES / "1-streams.json.xz"
EVERYTHING = Policy(days=None, size=None, alarm_days=None)


def unpack_folder(into):
    """Makes the folder `data`, and returns what is expected of it."""
    (into / "data").mkdir()
    with tarfile.open(ARCHIVES / "1.tar.xz") as archive:
        for member in archive:
            (into / member.name).write_bytes(archive.extractfile(member).read())
    return json.loads((into / "expected.json").read_text())


async def restore_streams(cluster):
    """The same data, as a cluster held it. Entries refer to each other by number, so those are kept."""
    async with connected(cluster) as client:
        for kind, kept in json.loads(lzma.decompress(STREAMS.read_bytes())).items():
            name = f"{cluster.name}-{kind}"
            subjects = [f"{cluster.name}.{subject}" for subject in kept["config"]["subjects"]]
            config = json.dumps(kept["config"] | {"name": name, "subjects": subjects})
            await client.request(f"$JS.API.STREAM.CREATE.{name}", config.encode(), 60)
            for seq, subject, text in kept["messages"]:
                stored = await Stream(client, name).publish(
                    f"{cluster.name}.{subject}", text.encode("latin-1")
                )
                assert stored == seq or kind == "settings"


def to_rounding(value):
    if isinstance(value, dict):
        return {key: to_rounding(item) for key, item in value.items()}
    if isinstance(value, list):
        return [to_rounding(item) for item in value]
    return pytest.approx(value, rel=1e-6, abs=1e-9) if isinstance(value, float) else value


def assert_reads_whole_and_goes_on(place, expected, scratch):
    delivery, events = scratch / "delivery.json", expected["replies"]["/events"]["events"][::-1]
    waiting = events[expected["delivered"] :]
    states = {alarm["state"] for alarm in expected["replies"]["/alarms"]["alarms"]}
    assert states == {"unacknowledged", "acknowledged", "returned", "shelved", "normal"}

    async def scenario(syslog):
        async with served(place, delivery=delivery, keep=EVERYTHING) as http:
            assert (await http.get("/v1/plants")).status_code == 401
            http.headers["Authorization"] = f"Bearer {expected['token']}"
            for path, reply in expected["replies"].items():
                assert (await http.get(f"/v1{path}")).json() == reply, path

            await asyncio.to_thread(until, lambda: len(syslog.got) >= len(waiting))
            assert all(event["id"] in line for event, line in zip(waiting, syslog.got, strict=True))

            for plant, onward in expected["onward"].items():
                results = await send(http, plant, onward["samples"])
                assert results == to_rounding(onward["results"]), plant

            await http.post("/v1/plants/tagged/tags", json={"t": 1_700_000_001, "flow": 0.5})
            samples = (await http.get("/v1/plants/tagged/samples")).json()["samples"]
            assert [sample["y"] for sample in samples] == [[50, 0], [0.25, 0.5]]

    with receivers("udp") as (syslog,):
        syslog.listen()
        delivery.write_text(
            json.dumps({"targets": [{"name": "siem", "url": f"udp://127.0.0.1:{syslog.port}"}]})
        )
        asyncio.run(scenario(syslog))
