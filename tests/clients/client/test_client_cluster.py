"""The client with several addresses. The node that fails never owns the plant, so no lease must run out."""

import itertools
import json
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from loopwarden.clients import Client, ClientError
from support.invoked import invoked
from support.nats import NatsServers
from support.nodes import nodes
from support.traffic import TANKS, in_process, random_walk, tank_samples

UNAVAILABLE = json.dumps({"error": {"code": "unavailable", "message": "NATS is away"}}).encode()


@pytest.fixture(scope="module")
def trio(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trio")
    with NatsServers(folder) as nats, nodes(folder, 3, "--nats", nats.urls) as started:
        yield started


@pytest.fixture
def owner(trio):
    return trio[0]


@pytest.fixture
def down():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{unused.getsockname()[1]}"


@contextmanager
def failing(how):
    """A node that is alive but "refuses" or "drops" all else. Gives its address and the paths asked for."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if self.path != "/healthz":
                asked.append(self.path)
                if how == "drops":
                    return
            self.send_response_only(200 if self.path == "/healthz" else 503)
            self.end_headers()
            self.wfile.write(UNAVAILABLE)

        do_GET = do_PUT = do_POST = answer

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", asked
        finally:
            server.shutdown()


@pytest.mark.parametrize("how", ["refuses", "drops"])
def test_only_what_cannot_be_applied_twice_goes_on_to_the_next_address(owner, how):
    plant, y = owner.own(TANKS), {"y": [0, 0]}
    for call in (
        lambda client: client.put_plant(plant, TANKS),
        lambda client: client.send(plant, iter([y | {"k": 0}, y | {"t": 5}])),
        lambda client: client.status(plant),
    ):
        with failing(how) as (url, asked), Client([url, owner.url]) as client:
            call(client)
            assert (client.plant(plant)["revision"], len(asked)) == (1, 1)
    for call in (
        lambda client: client.reset(plant),
        lambda client: client.send(plant, y),
        lambda client: client.send(plant, [y | {"k": 50}, y]),
    ):
        with failing(how) as (url, asked), Client([url, owner.url]) as client:
            with pytest.raises(ClientError, match=f"{url}.*may have been applied"):
                call(client)
            state = client.plant(plant)
            assert (state["revision"], state["samples"], len(asked)) == (1, 2, 1)


def test_a_request_that_never_left_goes_on_whatever_it_is(owner, down):
    with Client(f"{down}, {owner.url}") as client:
        assert client.reset(owner.own(TANKS))["revision"] == 2


def test_an_error_names_every_address_and_no_password(down):
    with failing("refuses") as (url, _):
        urls = ",".join(each.replace("//", "//me:hush,hush@") for each in (down, url))
        with Client(urls) as client, pytest.raises(ClientError, match=f"{down}.*{url}: NATS is") as failure:
            next(client.stream("a", []))
    with pytest.raises(ClientError, match="got 'ftp://b'") as refusal:
        Client(f"{down},ftp://me:hush@b")
    assert failure.value.code == "unavailable"
    assert "hush" not in failure.value.message + refusal.value.message
    with pytest.raises(ClientError, match="at least one URL"):
        Client([])


def test_replay_and_forward_take_several_addresses(owner, down, tmp_path):
    document = random_walk() | {"ids_rules": [{"port": 502}]}
    plant, urls = owner.own(document), f"{down},{owner.url}"
    (tmp_path / "plant.json").write_text(json.dumps(document))
    (tmp_path / "log.csv").write_text("level\n1\n2\n")
    (tmp_path / "notice.log").write_text(json.dumps({"ts": time.time(), "note": "A", "id.resp_p": 502}))
    invoked("replay", tmp_path / "plant.json", tmp_path / "log.csv", "--url", urls, "--id", plant)
    assert owner.http.get(f"/v1/plants/{plant}").json()["samples"] == 2
    assert "matches: 1;" in invoked("forward", tmp_path / "notice.log", "--url", urls, "--once").stderr


def test_a_stream_and_a_watch_pass_a_node_that_is_down_one_that_dies_and_one_that_freezes(trio, down):
    (owner, dying, freezing), samples = trio, tank_samples(900, by=None)
    plant, urls = owner.own(TANKS), [down, dying.url, freezing.url, owner.url]
    faults = {300: dying.kill, 600: lambda: freezing.process.send_signal(signal.SIGSTOP)}
    with ThreadPoolExecutor() as pool, Client(urls) as sender, Client(urls) as viewer:
        watched = pool.submit(list, itertools.islice(viewer.watch(plant, from_k=0), len(samples)))
        results, times = [], []
        for result in sender.stream(plant, samples, window=50):
            results.append(result)
            times.append(time.monotonic())
            if fault := faults.get(len(results)):
                fault()
        assert results == in_process(samples) == watched.result(20) == list(sender.results(plant))
    assert max(later - earlier for earlier, later in itertools.pairwise(times)) < 25
