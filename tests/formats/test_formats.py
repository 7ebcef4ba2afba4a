"""Data folders of other releases. write.py made the archive."""

import asyncio
import json
import shutil
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from loopwarden.service.errors import StartupError
from loopwarden.service.recovery import recover
from loopwarden.service.retention_policy import Policy
from loopwarden.service.storage.backup import back_up
from support.receivers import receivers, until
from support.stores import send, served, with_store

EVERYTHING = Policy(days=None, size=None, alarm_days=None)


@pytest.fixture
def expected(tmp_path):
    """Unpacks the folder of format 1 as `data`."""
    (tmp_path / "data").mkdir()
    with tarfile.open(Path(__file__).with_name("1.tar.xz")) as archive:
        for member in archive:
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    return json.loads((tmp_path / "expected.json").read_text())


def to_rounding(value):
    if isinstance(value, dict):
        return {key: to_rounding(item) for key, item in value.items()}
    if isinstance(value, list):
        return [to_rounding(item) for item in value]
    return pytest.approx(value, rel=1e-6, abs=1e-9) if isinstance(value, float) else value


def test_a_folder_of_format_1_reads_whole_and_goes_on(tmp_path, expected):
    delivery, events = tmp_path / "delivery.json", expected["replies"]["/events"]["events"][::-1]
    waiting = events[expected["delivered"] :]
    states = {alarm["state"] for alarm in expected["replies"]["/alarms"]["alarms"]}
    assert states == {"unacknowledged", "acknowledged", "returned", "shelved", "normal"}

    async def scenario(syslog):
        async with served(tmp_path / "data", delivery=delivery, keep=EVERYTHING) as http:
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


def test_the_snapshots_of_format_1_are_used_and_not_rebuilt(tmp_path, expected):
    async def replayed(store):
        return {plant: (await recover(store, plant))[1] for plant in expected["onward"]}

    behind = {plant: onward["behind"] for plant, onward in expected["onward"].items()}
    assert with_store(tmp_path / "data", replayed) == behind


@pytest.mark.parametrize("crashed", [False, True])
def test_a_folder_of_a_newer_format_is_refused_and_not_a_byte_is_changed(tmp_path, expected, crashed):
    newer = tmp_path / "newer"
    (tmp_path / "data" / "tokens.db").unlink()
    with closing(sqlite3.connect(tmp_path / "data" / "loopwarden.db")) as database:
        database.execute("PRAGMA user_version = 99")
        if not crashed:  # Else the new version is in the write-ahead log alone.
            database.close()
        shutil.copytree(tmp_path / "data", newer, ignore=shutil.ignore_patterns("*-shm"))

    async def start():
        async with served(newer, first_token=newer / "first-token"):
            pass

    before = {path.name: path.read_bytes() for path in newer.iterdir()}
    assert ("loopwarden.db-wal" in before) == crashed
    for use in (lambda: asyncio.run(start()), lambda: back_up(newer, tmp_path / "backup")):
        with pytest.raises(StartupError, match="newer Loopwarden: its schema version is 99"):
            use()
        assert {path.name: path.read_bytes() for path in newer.iterdir()} == before
