import asyncio
import itertools
import queue
import socket
import subprocess
import sys
import threading
from contextlib import aclosing
from datetime import UTC, datetime

import numpy as np
import pytest

from loopwarden.clients import AsyncClient, Client, ClientError
from support.server import Server
from support.traffic import TANKS, in_process, tank_samples

_numbers = itertools.count()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("data")) as running:
        yield running
    assert "Traceback" not in running.log


@pytest.fixture
def client(server):
    with Client(server.url, retry_for=600) as opened:
        yield opened


@pytest.fixture
def plant(client):
    return client.put_plant(f"plant-{next(_numbers)}", TANKS)["id"]


def test_the_client_loads_nothing_of_the_server():
    code = (
        "import sys; from loopwarden.clients import Client; "
        "print(*{'numba', 'numpy', 'fastapi'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""


def test_arrays_and_datetimes_are_taken_and_nan_is_a_missing_reading(client, plant):
    table = np.array([[1.0, 9], [np.nan, 9]])
    t = datetime(2024, 3, 25, tzinfo=UTC)
    client.send(plant, {"k": np.int64(3), "t": t, "y": table[:, 0], "rho": np.array([True, False])})
    assert list(client.samples(plant)) == [
        {"k": 3, "t": "2024-03-25T00:00:00Z", "y": [1, None], "u": [None, None], "rho": [True, False]}
    ]


@pytest.mark.parametrize("bad", [{"y": [np.inf, 0]}, {"t": np.nan, "y": [0, 0]}, {"y": [1j, 0]}, [0, 0]])
def test_what_json_cannot_carry_is_refused_rather_than_lost(client, plant, bad):
    with pytest.raises(ClientError) as refusal:
        client.send(plant, [{"y": [0, 0]}, bad])
    assert (refusal.value.code, refusal.value.index) == ("invalid_sample", 1)
    assert client.plant(plant)["samples"] == 0


def test_a_refusal_carries_its_code_and_steps(client, plant):
    client.send(plant, {"k": 5, "y": [0, 0]})
    with pytest.raises(ClientError, match="step 2 has passed") as refusal:
        client.send(plant, {"k": 2, "y": [0, 0]})
    assert (refusal.value.code, refusal.value.k, refusal.value.next_k) == ("conflict", 2, 6)


@pytest.mark.parametrize("plant_id", ["", "..", "a/reset", "a?replace=true", "a#", "a b"])
def test_a_plant_id_cannot_change_the_request(client, plant_id):
    with pytest.raises(ClientError, match="a plant id") as refusal:
        client.put_plant(plant_id, TANKS)
    assert refusal.value.code == "invalid_request"


def test_a_wrong_address_file_or_plant_is_reported_at_once(client, tmp_path):
    with pytest.raises(ClientError, match="expected a URL such as"):
        Client("localhost:8000")
    with pytest.raises(ClientError, match="cannot read the plant file"):
        client.put_plant("a", tmp_path / "absent.yaml")
    with pytest.raises(ClientError, match="there is no plant 'absent'"):
        next(client.stream("absent", []))
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        with Client(url) as lost, pytest.raises(ClientError, match=url) as failure:
            next(lost.stream("a", []))
    assert failure.value.code == "unreachable"


def test_a_stream_yields_each_result_before_its_source_has_the_next_sample(client, plant):
    samples, live = tank_samples(20, by=None), queue.Queue()
    stream, results = client.stream(plant, iter(live.get, None)), []
    for sample in samples:
        live.put(sample)
        results.append(next(stream))
    live.put(None)
    assert results + list(stream) == in_process(samples)


def test_an_endless_source_is_read_only_a_window_ahead(client, plant):
    read = itertools.count()
    stream = client.stream(plant, ({"y": [0, 0]} for _ in read), window=10)
    assert [result["k"] for result in itertools.islice(stream, 100)] == list(range(100))
    stream.close()
    assert next(read) <= 100 + 3 * 10


def test_a_source_may_reuse_its_sample(client, plant):
    def source():
        sample = {"y": np.zeros(2)}
        for value in range(50):
            sample["y"][:] = value
            yield sample

    assert list(client.stream(plant, source())) == in_process({"y": [value, value]} for value in range(50))


def test_samples_with_and_without_a_place_mix_as_they_do_on_the_server(client, plant):
    places = [{}, {}, {"t": 10}, {"t": 15}, {}, {}, {"k": 40}, {}, {"k": 40}, {}]
    samples = [place | {"y": [0, 0]} for place in places]
    assert list(client.stream(plant, samples)) == in_process(samples)


@pytest.mark.parametrize("bad", [[1], [np.inf, 0]])
def test_a_stream_stops_exactly_at_a_bad_sample(client, plant, bad):
    samples, results = tank_samples(1000), []
    stream = client.stream(plant, [*samples[:400], samples[400] | {"y": bad}, *samples[401:]])
    with pytest.raises(ClientError, match="y: expected") as refusal:
        results.extend(stream)
    assert (refusal.value.index, refusal.value.k) == (400, samples[400]["k"])
    assert results == in_process(samples[:400]) == list(client.results(plant))


def test_with_on_error_a_bad_sample_becomes_a_gap(client, plant):
    samples, errors = tank_samples(600, by=None), []
    bad = {0: {"y": [1]}, 7: {"y": [np.inf, 0]}, 300: {}, 301: {"y": "high"}, 599: {"y": [1]}}
    results = client.stream(plant, [bad.get(k, s) for k, s in enumerate(samples)], on_error=errors.append)
    assert list(results) == in_process(s | {"k": k} for k, s in enumerate(samples) if k not in bad)
    assert [error.index for error in errors] == list(bad)


def test_an_error_of_the_source_comes_after_the_results_before_it(client, plant):
    def source():
        yield from tank_samples(5)
        raise OSError("the cable was pulled")

    results = []
    with pytest.raises(OSError, match="cable"):
        results.extend(client.stream(plant, source()))
    assert len(results) == 5


def test_a_watch_that_falls_behind_still_yields_every_result(client, plant):
    first = client.send(plant, tank_samples(2, by=None))
    watch = client.watch(plant, from_k=1)
    assert next(watch) == first[1]
    sent = client.send(plant, [{"y": [0.01, 0.02]}] * 12_000)
    client.reset(plant)
    sent += client.send(plant, tank_samples(3))
    assert list(itertools.islice(watch, len(sent))) == sent


def test_a_watch_survives_a_restart_but_a_stream_does_not_resend_into_a_new_revision(server, client, plant):
    live = queue.Queue()
    stream, watch = client.stream(plant, iter(live.get, None)), client.watch(plant, from_k=0)
    live.put({"y": [0, 0]})
    assert next(stream) == next(watch)
    server.restart()
    client.reset(plant)
    live.put({"y": [0, 0]})
    live.put(None)
    with pytest.raises(ClientError, match="was reset or replaced") as failure:
        next(stream)
    assert failure.value.code == "plant_changed"
    assert client.send(plant, {"y": [1, 1]}) == next(watch)


def test_closing_the_client_leaves_no_thread_behind(server, plant):
    before = set(threading.enumerate())
    with Client(server.url) as client:
        stream = client.stream(plant, itertools.repeat({"y": [0, 0]}), window=4)
        next(stream)
        started = set(threading.enumerate()) - before
    for thread in started:
        thread.join(30)
    assert [thread.is_alive() for thread in started] == [False] * len(started) != []


def test_another_thread_can_end_a_watch_by_closing_the_client(client, plant):
    client.send(plant, {"y": [0, 0]})
    watch = client.watch(plant, from_k=0)
    next(watch)
    closer = threading.Timer(0.1, client.close)
    closer.start()
    with pytest.raises(ClientError, match="has been closed"):
        next(watch)
    closer.join()


def test_the_asyncio_client_streams_watches_and_reads_history(server):
    samples = tank_samples(300, by="t")

    async def source():
        for sample in samples:
            await asyncio.sleep(0)
            yield sample

    async def main():
        async with AsyncClient(server.url) as client:
            await client.put_plant("async", TANKS)
            streamed = [result async for result in client.stream("async", source(), window=16)]
            async with aclosing(client.watch("async", from_k=0)) as watch:
                watched = [await anext(watch) for _ in samples]
            return streamed, watched, [result async for result in client.results("async")]

    assert asyncio.run(main()) == (in_process(samples),) * 3
