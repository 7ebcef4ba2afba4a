"""Two nodes on three NATS servers behave as one server. Their failures are in test_takeover.py."""

import gzip
import json
import time

import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from loopwarden.clients import Client
from support.nodes import nodes
from support.receivers import until
from support.traffic import TANKS, in_process, random_walk, tank_samples


@pytest.fixture(scope="module")
def pair(nats, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    (folder / "plants").mkdir()
    for number in range(24):
        (folder / "plants" / f"filed-{number}.json").write_text(json.dumps(random_walk()))
    with nodes(folder, 2, "--nats", nats.urls, "--plants", folder / "plants") as started:
        yield started


def open_socket(node, path):
    return connect(node.socket_url(f"/v1/plants/{path}"), proxy=None, max_size=None, max_queue=None)


def test_a_folder_s_plants_are_created_once_spread_over_the_nodes_and_listed_by_each(pair):
    for node in pair:
        rows = node.http.get("/v1/status").json()["plants"]
        assert [row["revision"] for row in rows if row["id"].startswith("filed")] == [1] * 24
        assert node.gauge("cluster_nodes") == 2
    until(lambda: sum(node.gauge("cluster_owned_plants") for node in pair) == len(rows))
    assert all(node.gauge("cluster_owned_plants") > 0 for node in pair)


def test_samples_sent_in_turn_through_different_nodes_give_the_results_of_one_server(pair):
    plant, samples = pair[0].own(TANKS), tank_samples(1200, by=None)
    path, results = f"/v1/plants/{plant}", []
    with open_socket(pair[0], f"{plant}/stream") as near, open_socket(pair[1], f"{plant}/stream") as far:
        for turn, start in enumerate(range(0, 1200, 10)):
            some = samples[start : start + 10]
            if turn % 4 < 2:
                results += pair[turn % 2].http.post(f"{path}/samples", json=some).json()
                continue
            for sample in some:
                (near, far)[turn % 2].send(json.dumps(sample))
            results += [json.loads((near, far)[turn % 2].recv(60)) for _ in some]
    assert results == in_process(samples)
    for node in pair:
        assert node.http.get(f"{path}/results?limit=2000").json()["results"] == results
        assert node.http.post(f"{path}/samples", json=samples[7] | {"k": 7}).json() == results[7]


def test_bodies_and_replies_of_megabytes_and_a_viewer_pass_through_the_other_node(pair):
    (owner, other), samples = pair, tank_samples(22_000)
    plant, expected = owner.own(TANKS), in_process(samples)
    with open_socket(other, f"{plant}/watch") as watch, Client(other.url) as client:
        packed, zipped = gzip.compress(json.dumps(samples[:50]).encode()), {"Content-Encoding": "gzip"}
        assert other.http.post(f"/v1/plants/{plant}/samples", content=packed, headers=zipped).is_success
        assert [json.loads(watch.recv(60)) for _ in range(50)] == expected[:50]
        assert client.send(plant, samples[:11_000]) == expected[:11_000]
        with open_socket(other, f"{plant}/stream") as stream:
            stream.send(json.dumps(samples[11_000:]))
            assert json.loads(stream.recv(60)) == expected[11_000:]


def test_refusals_are_the_same_through_either_node(pair):
    plant = pair[0].own(TANKS)
    pair[0].http.post(f"/v1/plants/{plant}/samples", json={"k": 5, "y": [0, 0]})
    for path, body, status in (
        (f"plants/{plant}/samples", '{"k": 2, "y": [0, 0]}', 409),
        (f"plants/{plant}/samples", "{", 422),
        (f"plants/{plant}/samples", " " * 17 * 2**20, 413),
        ("plants/absent/samples", "{}", 404),
        ("plants/a.b%20*/samples", "{}", 422),
        ("alarms/absent/acknowledge", "", 404),
    ):
        first, second = (node.http.post(f"/v1/{path}", content=body) for node in pair)
        assert (first.status_code, first.json()) == (second.status_code, second.json())
        assert first.status_code == status
    with open_socket(pair[1], f"{plant}/watch") as watch:
        pair[1].http.delete(f"/v1/plants/{plant}").raise_for_status()
        assert json.loads(watch.recv(60))["error"]["code"] == "not_found"
        with pytest.raises(ConnectionClosed, match="1008"):
            watch.recv(60)
    assert pair[0].http.get(f"/v1/plants/{plant}").status_code == 404


def test_an_alarm_is_seen_and_handled_at_the_node_that_does_not_own_its_plant(pair):
    owner, other = pair
    plant, samples = owner.own(TANKS), tank_samples(400)
    for part in (samples[:300], samples[300:]):
        owner.http.post(f"/v1/plants/{plant}/samples", json=part)
    (alarm,) = other.http.get(f"/v1/alarms?plant={plant}").json()["alarms"]
    assert (alarm["cause"], alarm["last_k"]) == ("sensor:level2", samples[-1]["k"])
    assert other.http.get(f"/v1/plants/{plant}/status").json()["alarm_id"] == alarm["id"]
    assert other.http.post(f"/v1/alarms/{alarm['id']}/acknowledge").json()["acknowledged_by"] == "local"
    other.http.post(f"/v1/plants/{plant}/out-of-service").raise_for_status()
    assert len(other.http.get(f"/v1/plants/{plant}/out-of-service").json()["out_of_service"]) == 1
    told, again = (node.http.get(f"/v1/events?plant={plant}&limit=3").json() for node in pair)
    assert [event["type"] for event in told["events"]] == ["ended", "out_of_service", "acknowledged"]
    assert told == again


def test_tags_and_alerts_for_all_plants_reach_each_owner(pair):
    plants = [node.own(random_walk() | {"ids_rules": [{"port": 502, "hold": 600}]}) for node in pair]
    alert = {"ts": time.time() - 5, "note": "Modbus::Write", "id.resp_p": 502}
    assert pair[0].http.post("/v1/ids", json=alert).json()["matched"] == dict.fromkeys(plants, 1)
    for plant in plants:
        assert pair[1].http.post(f"/v1/plants/{plant}/tags", json={"level": 2}).json()["samples"] == 1
        (sample,) = pair[0].http.get(f"/v1/plants/{plant}/samples").json()["samples"]
        assert (sample["y"], sample["ids"]) == ([2], True)


def test_a_replay_s_report_opens_at_either_node(pair):
    link = pair[0].http.post("/v1/plants/filed-0/replay", content="level\n1\n2\n").json()["report"]
    assert pair[1].http.get(link).raise_for_status().text == pair[0].http.get(link).text
