"""Start-up and memory, and how they and the time of a sample change at ten times the work."""

import asyncio
import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import httpx

from . import processes
from .load import flat_out, framed
from .rows import Row
from .service import in_turn, ms
from .traffic import create_plants, names, samples

_ROUNDS = 5
_LIST = 10_000
_NOISE = 1.3
"""Two runs of the same work can differ by this much on a shared machine."""

Figures = dict[str, tuple[float, Callable[[float], str]]]


def measure(folder: Path) -> list[Row]:
    starts = [_start_seconds(folder / "empty") for _ in range(_ROUNDS)]
    ready, help_ = statistics.median(starts), _median(_help)
    hundred, thousand = (_plants(folder, count) for count in (100, 1000))
    idle = thousand["memory a plant"][0]
    return [
        _bounded("Ready, with a warm cache", ready, 3, _seconds),
        _bounded("`--help`", help_, 0.3, _seconds),
        _bounded("An idle plant", idle, 200_000, _size),
        *_tenfold("1,000 plants", thousand, "100", hundred),
        *_tenfold("A list of 100,000 samples", _list(folder, 100_000), "10,000", _list(folder, 10_000)),
        *_tenfold(
            "A history of 1,000,000", _history(folder, 1_000_000), "100,000", _history(folder, 100_000)
        ),
    ]


def _start_seconds(data: Path) -> float:
    with processes.loopwarden("--data", data) as server:
        return server.start_seconds


def _help() -> None:
    subprocess.run([*processes.LOOPWARDEN, "--help"], check=True, stdout=subprocess.DEVNULL)


def _plants(folder: Path, count: int) -> Figures:
    """Every plant has run, so its estimator is in memory."""
    frames = framed(samples(10))
    with processes.loopwarden("--data", folder / f"plants-{count}") as server:

        def run(plant_ids: list[str]) -> float:
            create_plants(server.url, plant_ids)
            return asyncio.run(in_turn([server.url], plant_ids, lambda s: flat_out(s, frames, 1), 3))[0].rate

        run(names(10, "first"))
        before = server.memory
        rate = run(names(count))
        grown = server.memory - before
    return {"time a sample": (1 / rate, _micros), "memory a plant": (grown / count, _size)}


def _list(folder: Path, count: int) -> Figures:
    body = _body(count)
    with processes.loopwarden("--data", folder / f"list-{count}") as server, _http(server.url) as http:
        create_plants(server.url, ["plant"])
        _post(http, _body(1))
        before = server.memory
        with processes.watching_memory(server) as seen:
            seconds = _median(lambda: _post(http, body), 3)
    return {
        "time a sample": (seconds / count, _micros),
        "peak memory a sample": ((max(seen) - before) / count, _size),
    }


def _history(folder: Path, count: int) -> Figures:
    data, body = folder / f"history-{count}", _body(_LIST)
    with processes.loopwarden("--data", data) as server, _http(server.url) as http:
        create_plants(server.url, ["plant"])
        for _ in range(count // _LIST):
            _post(http, body)
        _post(http, _body(900))  # Nearly the most that a snapshot is ever behind.
    restarts = []
    for _ in range(_ROUNDS):
        with processes.loopwarden("--data", data) as server, _http(server.url) as http:
            restarts.append(server.start_seconds + _median(lambda: _post(http, _body(1)), 1))
    with processes.loopwarden("--data", data) as server, _http(server.url) as http:
        _post(http, _body(1))
        memory, middle = server.memory, f"/v1/plants/plant/results?from_k={count // 2}"
        page = _median(lambda: http.get(middle).raise_for_status(), 31)
        append = _median(lambda: _post(http, body)) / _LIST
    return {
        "restart, up to the first answer": (statistics.median(restarts), _seconds),
        "memory after it": (memory, _size),
        "time a new sample": (append, _micros),
        "reading a page": (page, ms),
    }


def _tenfold(what: str, large: Figures, peer: str, small: Figures) -> list[Row]:
    """Each figure is per unit of work, so it should stay as it is."""
    rows = []
    for name, (value, shown) in large.items():
        ratio = value / small[name][0]
        goal = f"at most {_NOISE}"
        rows.append(
            Row(f"{what}: {name}", shown(value), peer, shown(small[name][0]), ratio, goal, ratio <= _NOISE)
        )
    return rows


def _bounded(what: str, value: float, most: float, shown: Callable[[float], str]) -> Row:
    return Row(what, shown(value), "its budget", shown(most), value / most, "at most 1", value <= most)


def _median(work: Callable[[], object], rounds: int = _ROUNDS) -> float:
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def _http(url: str) -> httpx.Client:
    return httpx.Client(base_url=url, trust_env=False, timeout=600)


def _post(http: httpx.Client, body: bytes) -> None:
    http.post("/v1/plants/plant/samples", content=body).raise_for_status()


def _body(count: int) -> bytes:
    return b"[%b]" % b",".join(samples(count))


def _seconds(value: float) -> str:
    return f"{value:.2f} s"


def _micros(seconds: float) -> str:
    return f"{1e6 * seconds:.0f} µs"


def _size(value: float) -> str:
    return f"{value / 1e6:.0f} MB" if value >= 1e6 else f"{value / 1e3:.3g} KB"
