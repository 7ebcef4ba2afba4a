"""The embedded store on a bad disk, or with a damaged file."""

import asyncio
import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from loopwarden.service.errors import StartupError, StorageError
from loopwarden.service.storage.sqlite.backup import back_up
from support.receivers import receivers, until
from support.spikes import CALM, GAUGES, spikes
from support.stores import send, served, until_status
from support.traffic import TANKS, in_process, tank_samples

SAMPLES = tank_samples(1300)
STORED, REST = SAMPLES[:1200], SAMPLES[1200:]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    async def fill(data):
        async with served(data) as http:
            for plant in ("a", "other"):
                await http.put(f"/v1/plants/{plant}", json=TANKS)
            await send(http, "a", STORED[:1000])
            await send(http, "a", STORED[1000:])
        return data

    return asyncio.run(fill(tmp_path_factory.mktemp("sound")))


@pytest.fixture
def file(sound, tmp_path):
    """The database of a stopped server, with 200 samples after its snapshot."""
    return shutil.copytree(sound, tmp_path / "data") / "loopwarden.db"


def overwrite(file, offset, content):
    with file.open("r+b") as opened:
        opened.seek(offset)
        opened.write(content)


def place_of(file, sql, offset):
    """Where in the file a stored value has this byte."""
    with closing(sqlite3.connect(file)) as database:
        [(value,)] = database.execute(sql)
    content, piece = file.read_bytes(), value[offset:][:40]
    assert content.count(piece) == 1
    return content.index(piece)


def flip(file, sql, offset):
    place = place_of(file, sql, offset)
    overwrite(file, place, bytes([file.read_bytes()[place] ^ 1]))


def sample_at(index):
    return f"SELECT substr(sample, instr(sample, '.') + 1) FROM records WHERE k = {SAMPLES[index]['k']}"


async def assert_refused(http, cause):
    for reply in (await http.post("/v1/plants/a/samples", json=REST), await http.get("/readyz")):
        assert (reply.status_code, reply.json()["error"]["code"]) == (503, "storage_failed")
        assert cause in reply.text


@pytest.mark.parametrize(
    "harm",
    [
        lambda file: overwrite(file, 0, b"garbage"),
        lambda file: overwrite(file, 100, b"\xff" * 3000),
        lambda file: os.truncate(file, file.stat().st_size // 2),
        lambda file: os.truncate(file, 0),
    ],
    ids=["header", "schema", "truncated", "emptied"],
)
def test_a_broken_file_is_named_at_the_start_and_left_as_it_is(file, harm):
    async def start():
        async with served(file.parent):
            pass

    harm(file)
    broken = file.read_bytes()
    with pytest.raises(StartupError, match=r"damaged.*restore a backup"):
        asyncio.run(start())
    assert file.read_bytes() == broken


@pytest.mark.parametrize("while_running", [False, True])
def test_garbage_pages_stop_all_writes_once_they_are_met(file, while_running):
    page = place_of(file, sample_at(1100), 0) // 4096 * 4096

    async def scenario():
        if not while_running:
            overwrite(file, page, b"\xa5" * 8192)
        async with served(file.parent) as http:
            if while_running:
                overwrite(file, page, b"\xa5" * 8192)
            await assert_refused(http, "damaged")
            assert (await http.post("/v1/plants/other/samples", json=REST)).status_code == 503

    asyncio.run(scenario())
    with pytest.raises(StorageError, match="damaged"):
        back_up(file.parent, file.parent.with_name("backup"))


@pytest.mark.parametrize("index", [1100, 1199])
def test_a_changed_digit_in_a_sample_is_never_replayed_or_backed_up(file, index):
    flip(file, sample_at(index), 0)

    async def scenario():
        async with served(file.parent) as http:
            await assert_refused(http, "checksum")
            assert await send(http, "other", REST) == in_process(REST)
            assert (await http.post("/v1/plants/a/reset")).is_success

    with pytest.raises(StorageError, match=f"step {SAMPLES[index]['k']} in revision 1 of 'a'"):
        back_up(file.parent, file.parent.with_name("backup"))
    assert os.listdir(file.parents[1]) == ["data"]
    asyncio.run(scenario())


def test_a_sample_that_has_vanished_from_the_log_is_not_taken_for_a_gap(file):
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("DELETE FROM records WHERE k = ?", (SAMPLES[1100]["k"],))

    async def scenario():
        async with served(file.parent) as http:
            await assert_refused(http, "lacks samples")

    asyncio.run(scenario())


def test_a_changed_digit_in_a_snapshot_is_mended_from_the_log(file, caplog):
    flip(file, "SELECT substr(snapshot, instr(snapshot, 'next_k') + 9) FROM snapshots", 0)

    async def scenario():
        async with served(file.parent) as http:
            return await send(http, "a", REST)

    assert asyncio.run(scenario()) == in_process(SAMPLES)[1200:]
    assert "Rebuilding 'a' from its log" in caplog.text


@pytest.mark.parametrize(("table", "named"), [("alarms", "an alarm"), ("events", "an event")])
def test_an_altered_alarm_or_event_is_never_served_and_holds_up_no_delivery(tmp_path, table, named):
    data, delivery = tmp_path / "data", tmp_path / "delivery.json"

    async def fill():
        async with served(data, delivery=delivery):  # From here on the target is owed every event.
            pass
        async with served(data) as http:
            await http.put("/v1/plants/a", json=GAUGES)
            await send(http, "a", spikes("L" + CALM + "F" + CALM))
            return [event["id"] for event in (await http.get("/v1/events")).json()["events"][::-1]]

    async def read(syslog, owed):
        async with served(data, delivery=delivery) as http:
            for reply in (await http.get(f"/v1/{table}"), await http.get("/readyz")):
                assert (reply.status_code, reply.json()["error"]["code"]) == (503, "storage_failed")
                assert "checksum" in reply.text
            await asyncio.to_thread(until, lambda: len(syslog.got) >= len(owed))
            assert all(event in line for event, line in zip(owed, syslog.got, strict=True))

    with receivers("udp") as (syslog,):
        syslog.listen()
        target = {"name": "siem", "url": f"udp://127.0.0.1:{syslog.port}"}
        delivery.write_text(json.dumps({"targets": [target]}))
        events = asyncio.run(fill())
        assert len(events) == 4
        with closing(sqlite3.connect(data / "loopwarden.db")) as database, database:
            number, body = database.execute(f"SELECT number, body FROM {table} ORDER BY number").fetchone()
            altered = body.replace(b"sensor:level", b"sensor:lever")
            database.execute(f"UPDATE {table} SET body = ? WHERE number = ?", (altered, number))
        with pytest.raises(StorageError, match=f"{named} of 'a' fails its checksum"):
            back_up(data, tmp_path / "backup")
        asyncio.run(read(syslog, events[table == "events" :]))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let an open file be removed")
@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda file: file.unlink(), "loopwarden.db was deleted"),
        (lambda file: Path(f"{file}-wal").unlink(), "loopwarden.db-wal was deleted"),
        (lambda file: shutil.copy(file, file.with_name("copy")).replace(file), "was replaced"),
        (lambda file: os.truncate(file, 8192), "cut short"),
        (lambda file: overwrite(file, 0, b"garbage"), "overwritten"),
    ],
)
def test_a_file_taken_from_under_a_running_server_is_soon_not_acknowledged(file, harm, cause):
    async def scenario():
        async with served(file.parent) as http:
            await send(http, "a", REST[0])
            harm(file)
            await asyncio.sleep(0.1)
            assert (await http.post("/v1/plants/a/samples", json=REST[1])).status_code == 503
            assert cause in (await until_status(http, "/readyz", 503)).text

    asyncio.run(scenario())


def test_a_full_or_read_only_disk_is_named_and_recovered_from(tmp_path):
    alone = ["unshare", "--map-root-user", "--mount"]
    if not os.environ.get("CI") and (not shutil.which("unshare") or subprocess.call([*alone, "true"])):
        pytest.skip("a small disk of its own needs Linux's user and mount namespaces")
    command = [*alone, sys.executable, "-m", "support.small_disk", tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stdout) == (0, "passed\n"), done.stderr
    for line in ("The disk is nearly full", "The store takes no writes", "The store takes writes again"):
        assert line in done.stderr
