import json
import sqlite3
import sys
from contextlib import closing
from importlib import import_module
from pathlib import Path

import httpx
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from loopwarden.clients import Client, ClientError
from support.server import Server
from support.traffic import TANKS, in_process, tank_samples


@pytest.fixture(scope="module")
def victim(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("victim")) as running:
        yield running


def change_database(server, statement):
    with closing(sqlite3.connect(server.data / "loopwarden.db", timeout=30)) as database, database:
        return database.execute(statement).rowcount


def test_a_killed_server_loses_nothing_acknowledged_and_equals_an_unbroken_run(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3])
    start = import_module("benchmarks.faults.embedded").embedded_server(tmp_path)
    counts = import_module("benchmarks.faults.kills").kill_test(start, kills=3, seed=2)
    assert [counts[f"kills during {moment}"] for moment in ("load", "recovery", "start-up")] == [1, 1, 1]
    assert counts["events"] > 0


def test_an_unusable_snapshot_is_rebuilt_from_the_log(victim):
    samples = tank_samples(2600)
    with Client(victim.url) as client:
        client.put_plant("rebuilt", TANKS)
        results = client.send("rebuilt", samples[:2500])
        assert victim.stop() == 0
        assert change_database(victim, "UPDATE snapshots SET snapshot = substr(snapshot, 1, 100)") >= 1
        victim.start()
        assert results + client.send("rebuilt", samples[2500:]) == in_process(samples)
    assert "Rebuilding 'rebuilt' from its log" in victim.log


def test_after_a_failed_commit_no_later_sample_overtakes_the_lost_ones(victim):
    samples = [sample | {"k": 10**6 + k} for k, sample in enumerate(tank_samples(3000, by=None))]
    change_database(
        victim,
        "CREATE TRIGGER fault BEFORE INSERT ON records WHEN new.k = 1000020 "
        "BEGIN SELECT raise(ABORT, 'bad sector'); END",
    )
    with Client(victim.url) as client:
        client.put_plant("faulty", TANKS)
        acknowledged = client.send("faulty", samples[:10])
        with connect(victim.socket_url("/v1/plants/faulty/stream"), proxy=None) as stream:
            with stream.send_context():
                for sample in samples[10:]:
                    stream.protocol.send_text(json.dumps(sample).encode())
            while "error" not in (message := json.loads(stream.recv(timeout=60))):
                acknowledged.append(message)
            assert message["error"]["code"] == "storage_failed"
            with pytest.raises(ConnectionClosed, match="1013"):
                stream.recv(timeout=60)
        assert list(client.results("faulty")) == acknowledged
        change_database(victim, "DROP TRIGGER fault")
        assert acknowledged + client.send("faulty", samples[len(acknowledged) :]) == in_process(samples)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can limit the files of another process")
def test_a_disk_that_takes_no_more_is_never_acknowledged_and_is_recovered_from(victim):
    import resource

    samples = tank_samples(200, by=None)
    with Client(victim.url) as client:
        client.put_plant("full", TANKS)
        results = client.send("full", samples[:100])
        usual = resource.prlimit(victim.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(victim.pid, resource.RLIMIT_FSIZE, (0, usual[1]))
        try:
            with pytest.raises(ClientError, match="not acknowledged") as failure:
                client.send("full", samples[100:])
            assert httpx.get(f"{victim.url}/readyz", trust_env=False).status_code == 503
        finally:
            resource.prlimit(victim.pid, resource.RLIMIT_FSIZE, usual)
        assert failure.value.code == "storage_failed"
        assert results + client.send("full", samples[100:]) == in_process(samples)
