import json
import socket
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import psutil
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from loopwarden.clients import Client
from support.server import Server
from support.traffic import TANKS, in_process, random_walk, tank_samples


def open_socket(server, plant, route, **options):
    return connect(server.socket_url(f"/v1/plants/{plant}/{route}"), proxy=None, max_size=None, **options)


def receive(opened):
    return json.loads(opened.recv(timeout=60))


def close_code(opened):
    with pytest.raises(ConnectionClosed) as closed:
        opened.recv(timeout=60)
    return closed.value.rcvd.code


def test_websocket_http_and_in_process_give_the_same_numbers(server, client, new_plant):
    samples = tank_samples(1500, by="t")
    expected = in_process(samples)
    assert expected[-1]["cause"] == "sensor:level2"

    with open_socket(server, new_plant(), "stream", max_queue=None) as stream:
        for sample in samples:
            stream.send(json.dumps(sample))
        assert [receive(stream) for _ in samples] == expected

    plant = new_plant()
    singly = [client.send(plant, sample) for sample in samples[:20]]
    assert singly + client.send(plant, samples[20:]) == expected


def test_samples_sent_just_before_a_close_are_all_taken(server, new_plant):
    plant, samples = new_plant(), tank_samples(3)
    with open_socket(server, plant, "watch") as watch:
        with closing(sqlite3.connect(server.data / "loopwarden.db")) as other:
            other.execute("BEGIN IMMEDIATE")  # The first is still being stored when the close comes.
            with open_socket(server, plant, "stream") as stream:
                stream.send(json.dumps(samples[0]))
                assert stream.ping().wait(60)
                for sample in samples[1:]:
                    stream.send(json.dumps(sample))
        assert [receive(watch) for _ in samples] == in_process(samples)


def test_a_list_gets_a_list_and_binary_messages_are_taken(server, new_plant):
    samples = tank_samples(3)
    with open_socket(server, new_plant(), "stream") as stream:
        stream.send(json.dumps(samples).encode())
        assert receive(stream) == in_process(samples)


def test_a_bad_sample_becomes_a_gap_and_the_stream_goes_on(server, new_plant):
    good = [{"k": 0, "y": [0, 0]}, {"k": 2, "y": [1, 1]}]
    with open_socket(server, new_plant(), "stream") as stream:
        for message in (json.dumps(good[0]), '{"k": 1, "y": [1]}', "{", json.dumps(good[1])):
            stream.send(message)
        first, shape, syntax, last = (receive(stream) for _ in range(4))
    assert [first, last] == in_process(good)
    assert [shape["error"][key] for key in ("code", "k", "next_k")] == ["invalid_sample", 1, 1]
    assert [syntax["error"][key] for key in ("code", "k", "next_k")] == ["invalid_json", None, 1]


def test_with_stop_on_error_nothing_behind_a_bad_sample_is_taken(server, client, new_plant):
    plant = new_plant()
    with open_socket(server, plant, "stream?stop_on_error=true") as stream:
        messages = ['{"y": [0, 0]}', '{"y": [1]}', '{"y": [1, 1]}']
        # In one write, so that the last message is certain to have reached the server.
        with stream.send_context():
            for message in messages:
                stream.protocol.send_text(message.encode())
        assert receive(stream)["k"] == 0
        assert receive(stream)["error"]["code"] == "invalid_sample"
        assert close_code(stream) == 1008
    assert client.plant(plant)["next_k"] == 1


@pytest.mark.parametrize(
    ("route", "code"),
    [("stream", "not_found"), ("watch", "not_found"), ("stream?stop_on_error=x", "invalid_request")],
)
def test_a_socket_that_is_refused_is_told_why(server, route, code):
    with open_socket(server, "absent", route) as opened:
        assert receive(opened)["error"]["code"] == code
        assert close_code(opened) == 1008


def test_open_sockets_follow_a_reset_and_end_with_the_plant(server, client, new_plant):
    plant, sample = new_plant(), '{"y": [0, 0]}'
    with open_socket(server, plant, "stream") as stream, open_socket(server, plant, "watch") as watch:
        for revision in (1, 2):
            stream.send(sample)
            result = receive(stream)
            assert (result["revision"], result["k"]) == (revision, 0)
            assert receive(watch) == result
            client.reset(plant)
        client.delete(plant)
        stream.send(sample)
        for opened in (stream, watch):
            assert receive(opened)["error"]["code"] == "not_found"
            assert close_code(opened) == 1008


def test_a_viewer_that_never_reads_costs_bounded_memory_holds_nobody_up_and_is_told_of_its_gap(tmp_path):
    plant, count, length, memory = "watched", 50_000, 2000, []
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**16)
    with Server(tmp_path) as server, Client(server.url) as client, ExitStack() as stack:
        client.put_plant(plant, TANKS)
        narrow.connect(("127.0.0.1", server.port))
        slow = stack.enter_context(open_socket(server, plant, "watch", sock=narrow, max_queue=1))
        prompt = stack.enter_context(open_socket(server, plant, "watch"))
        for start in range(0, count, length):
            client.send(plant, [{"y": [0.01, 0.02]}] * length)
            assert [receive(prompt)["k"] for _ in range(length)] == list(range(start, start + length))
            memory.append(psutil.Process(server.pid).memory_info().rss)
        # By the last 14,000 results, which would take some 14 MB, SQLite has filled its cache.
        assert memory[-1] - memory[-8] < 8 * 2**20

        next_k, missed = 0, 0
        while next_k < count:
            message = receive(slow)
            if gap := message.get("gap"):
                assert (gap["from_k"], gap["missed"]) == (next_k, gap["to_k"] - next_k + 1)
                next_k, missed = gap["to_k"] + 1, missed + gap["missed"]
            else:
                assert message["k"] == next_k
                next_k += 1
    assert missed > count / 2


def test_a_long_batch_does_not_hold_up_pings_probes_or_another_stream(server, http, new_plant):
    busy, rounds = new_plant(), []
    body = json.dumps([{"y": [0.01, 0.02], "u": [0, 0]}] * 60_000)
    with open_socket(server, new_plant(random_walk()), "stream") as live, ThreadPoolExecutor(1) as pool:
        batch = pool.submit(http.post, f"/v1/plants/{busy}/samples", content=body)
        while not batch.done():
            started = time.monotonic()
            assert live.ping().wait(60)
            assert http.get("/readyz").status_code == 200
            live.send('{"y": [0]}')
            assert receive(live)["k"] == len(rounds)
            time.sleep(0.02)
            rounds.append(time.monotonic() - started)
        assert len(batch.result().json()) == 60_000
    # A share, not a speed: on a blocked event loop, one round would last for most of the batch.
    assert max(rounds) < sum(rounds) / 3
