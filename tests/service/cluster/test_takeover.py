"""Nodes and NATS servers that die, freeze or stop. Each test has three servers of its own."""

import json
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise, product

import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from loopwarden.clients import Client
from support.nats import NatsServers
from support.nodes import nodes
from support.receivers import receivers, until
from support.traffic import TANKS, in_process, random_walk, tank_samples

RESUMES_WITHIN = 30
PATIENT = {"proxy": None, "ping_interval": None}


@pytest.fixture
def servers(tmp_path):
    with NatsServers(tmp_path) as started:
        yield started


def stream_across(fault, urls, plants, seed=0):
    """Stream to each plant, with the fault a third of the way. Returns the longest wait for a result."""
    runs = [tank_samples(1600, seed + number, ["k", "t", None][number % 3]) for number in range(len(plants))]
    with Client(urls, retry_for=120) as client:
        streams = [client.stream(plant, run, window=50) for plant, run in zip(plants, runs, strict=True)]
        rows, times = [], []
        for row in zip(*streams, strict=True):
            rows.append(row)
            times.append(time.monotonic())
            if len(rows) == 1225:
                fault()
        for plant, samples, results in zip(plants, runs, zip(*rows, strict=True), strict=True):
            assert list(results) == in_process(samples) == list(client.results(plant))
    return max(later - earlier for earlier, later in pairwise(times))


def silent_alarms(node):
    return node.http.get("/v1/alarms?cause=silent").json()["alarms"]


def messages(opened):
    with suppress(ConnectionClosed):
        while True:
            yield json.loads(opened.recv(60))


def test_killing_the_owner_loses_nothing_and_its_silent_feeds_and_deliveries_are_taken_over(
    servers, tmp_path
):
    with receivers("webhook") as (hook,):
        hook.listen()
        # With so many targets, each node serves some.
        target = {"url": f"http://127.0.0.1:{hook.port}", "secret": "A" * 32}
        targets = [target | {"name": f"t{number}", "headers": {"To": f"t{number}"}} for number in range(16)]
        (file := tmp_path / "delivery.json").write_text(json.dumps({"targets": targets}))
        with nodes(tmp_path, 2, "--nats", servers.urls, "--delivery", file) as (victim, survivor):
            plants = [victim.own(TANKS) for _ in range(3)] + [survivor.own(TANKS)]

            def kill():
                victim.own(random_walk() | {"feed": {"silence": 8}})
                assert silent_alarms(victim) == []
                victim.kill()

            assert stream_across(kill, survivor.url, plants) < RESUMES_WITHIN
            until(lambda: silent_alarms(survivor), 60)
            events = [event["id"] for event in survivor.http.get("/v1/events?limit=999").json()["events"]]
            assert len(events) >= len(plants) + 1
            due = set(product((target["name"] for target in targets), events))
            until(lambda: due <= {(headers["To"], json.loads(body)["id"]) for headers, body in hook.got}, 60)


def test_killing_the_stream_s_leader_loses_nothing_and_without_a_quorum_nothing_is_acknowledged(
    servers, tmp_path
):
    with nodes(tmp_path, 2, "--nats", servers.urls) as pair:
        plants, leader = [node.own(TANKS) for node in (*pair, pair[0])], servers.leader("loopwarden-log")
        assert stream_across(lambda: servers.kill(leader), pair[0].url, plants) < RESUMES_WITHIN

        plant, samples = pair[0].own(TANKS), tank_samples(20)
        path = f"/v1/plants/{plant}/samples"
        results = pair[1].http.post(path, json=samples[:10]).json()
        servers.kill(min({0, 1, 2} - {servers.leader("loopwarden-log"), leader}))
        with ThreadPoolExecutor() as pool:
            for refused in pool.map(lambda node: node.http.post(path, json=samples[10:]), pair):
                assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
        for node in pair:
            assert "two of its three servers" in node.http.get("/readyz").json()["error"]["message"]
        servers.start()
        until(lambda: all(node.http.get("/readyz").is_success for node in pair), 60)
        until(lambda: pair[1].http.post(path, json=samples[10:]).is_success, 60)
        stored = pair[0].http.get(f"/v1/plants/{plant}/results").json()["results"]
        assert (stored, stored[:10]) == (in_process(samples), results)


def test_an_owner_that_is_frozen_past_its_lease_can_neither_append_nor_acknowledge(servers, tmp_path):
    samples = tank_samples(30, by=None)
    with nodes(tmp_path, 2, "--nats", servers.urls) as (frozen, other):
        # The new owner writes to one. The other is fenced by the takeover alone.
        plants = written, untouched = frozen.own(TANKS), frozen.own(TANKS)
        with (
            connect(frozen.socket_url(f"/v1/plants/{written}/stream"), **PATIENT) as first,
            connect(frozen.socket_url(f"/v1/plants/{untouched}/stream"), **PATIENT) as second,
        ):
            for stream in (first, second):
                stream.send(json.dumps(samples[:10]))
                stream.recv(60)
            frozen.process.send_signal(signal.SIGSTOP)
            for stream in (first, second):
                stream.send('{"y": [99, 99]}')
            until(lambda: other.gauge("cluster_owned_plants") == 2)
            other.http.post(f"/v1/plants/{written}/samples", json=samples[10:20]).raise_for_status()
            frozen.process.send_signal(signal.SIGCONT)
            for stream in (first, second):
                (only,) = messages(stream)
                assert (list(only), stream.close_code) == (["error"], 1013)
        # It joins again, and goes on from what is stored.
        until(lambda: frozen.http.get("/readyz").is_success and frozen.gauge("cluster_owned_plants") == 2)
        for plant, taken in zip(plants, (20, 10), strict=True):
            frozen.http.post(f"/v1/plants/{plant}/samples", json=samples[taken:]).raise_for_status()
            assert other.http.get(f"/v1/plants/{plant}/results").json()["results"] == in_process(samples)


def test_a_clean_stop_answers_what_it_has_read_and_hands_over_without_waiting_for_the_lease(
    servers, tmp_path
):
    samples = tank_samples(6000)

    def send_all(stream):
        with suppress(ConnectionClosed):
            for sample in samples:
                stream.send(json.dumps(sample))

    with nodes(tmp_path, 2, "--nats", servers.urls) as (leaving, staying), ThreadPoolExecutor() as pool:
        plants = leaving.own(TANKS), staying.own(TANKS)
        with (
            connect(
                staying.socket_url(f"/v1/plants/{plants[0]}/stream"), proxy=None, max_queue=None
            ) as inward,
            connect(
                leaving.socket_url(f"/v1/plants/{plants[1]}/stream"), proxy=None, max_queue=None
            ) as outward,
        ):
            for stream in (inward, outward):
                pool.submit(send_all, stream)
            firsts = [json.loads(stream.recv(60)) for stream in (inward, outward)]
            leaving.process.terminate()
            told = [
                [first, *messages(stream)] for first, stream in zip(firsts, (inward, outward), strict=True)
            ]
        assert leaving.process.wait(60) == 0
        # A request waits for a moving plant far less long than a lease lasts.
        for plant, (*results, last) in zip(plants, told, strict=True):
            assert last["error"]["code"] == "unavailable"
            assert staying.http.get(f"/v1/plants/{plant}").json()["samples"] == len(results)
            results.append(
                staying.http.post(f"/v1/plants/{plant}/samples", json=samples[len(results)]).json()
            )
            assert results == in_process(samples[: len(results)])
