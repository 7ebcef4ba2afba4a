import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.client import HTTPConnection

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from loopwarden.clients import Client
from support.server import Server
from support.traffic import TANKS, in_process, tank_samples


def until_closed(opened):
    *results, last = (json.loads(message) for message in messages(opened))
    assert (last["error"]["code"], opened.close_code) == ("unavailable", 1013)
    return results


def messages(opened):
    with suppress(ConnectionClosed):
        while True:
            yield opened.recv(timeout=60)


def test_sigterm_answers_every_sample_that_it_stores_and_tells_each_socket(tmp_path):
    samples = tank_samples(20_000)

    def send_all(stream):
        with suppress(ConnectionClosed):
            for sample in samples:
                stream.send(json.dumps(sample))

    with Server(tmp_path) as server, Client(server.url) as client:
        for plant in ("busy", "idle", "batch"):
            client.put_plant(plant, TANKS)

        def opened(path):
            return connect(server.socket_url(f"/v1/plants/{path}"), proxy=None, max_queue=None)

        with (
            opened("busy/stream") as stream,
            opened("busy/watch") as watch,
            opened("idle/stream") as idle,
            closing(HTTPConnection("127.0.0.1", server.port, timeout=60)) as upload,
            ThreadPoolExecutor(2) as pool,
        ):
            upload.request("POST", "/v1/plants/batch/samples", json.dumps(samples))
            pool.submit(send_all, stream)
            answered = [json.loads(stream.recv(timeout=60)) for _ in range(1500)]
            stopped = pool.submit(server.stop)
            answered += until_closed(stream)
            assert until_closed(watch) == answered
            assert until_closed(idle) == []
            batch = json.load(upload.getresponse())
        assert stopped.result() == 0
        server.start()
        assert len(answered) < len(samples)
        assert list(client.results("busy")) == answered == in_process(samples[: len(answered)])
        assert list(client.results("batch")) == batch == in_process(samples)
    assert "Traceback" not in server.log


def test_sigterm_waits_for_the_commit_of_a_lone_sample_and_answers_it(tmp_path):
    samples = tank_samples(2)
    with Server(tmp_path) as server, Client(server.url) as client, ThreadPoolExecutor(1) as pool:

        def opened(path):
            return connect(server.socket_url(f"/v1/plants/{path}"), proxy=None)

        for plant in ("slow", "idle"):
            client.put_plant(plant, TANKS)
        with opened("slow/stream") as stream, opened("slow/watch") as watch, opened("idle/stream") as idle:
            stream.send(json.dumps(samples[0]))
            answered = [json.loads(stream.recv(timeout=60))]
            with closing(sqlite3.connect(tmp_path / "loopwarden.db")) as other:
                other.execute("BEGIN IMMEDIATE")
                stream.send(json.dumps(samples[1]))
                assert stream.ping().wait(60)  # So the sample has been read.
                stopped = pool.submit(server.stop)
                assert until_closed(idle) == []
            answered += until_closed(stream)
            assert until_closed(watch) == answered == in_process(samples)
        assert stopped.result() == 0
    assert "Traceback" not in server.log
