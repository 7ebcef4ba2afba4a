"""Two nodes on three NATS servers, beside the embedded store. All of them share this machine."""

import asyncio
import statistics
import time
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import httpx
import psutil

from support.nats import NatsServers

from . import processes
from .load import Sender, Timing, flat_out, framed, paced, senders
from .rows import Row
from .service import Load, in_turn, ms
from .traffic import create_plants, names, samples

_ROUNDS = 3
_FLEET, _PERIOD = 1000, 4
_LONGEST_WAIT_SECONDS = 120
_PEER = "embedded"


def measure(folder: Path) -> list[Row]:
    with ExitStack() as stack:
        nats = stack.enter_context(NatsServers(folder))

        def node() -> processes.Running:
            return stack.enter_context(processes.loopwarden("--nats", nats.urls))

        def embedded() -> processes.Running:
            return stack.enter_context(processes.loopwarden("--data", folder / "embedded"))

        first, second, alone = node(), node(), embedded()
        owners = create_plants(first.url, names(_FLEET))
        create_plants(alone.url, owners)
        theirs = [plant for plant, owner in owners.items() if owner == _name(second)]
        rows = _one_plant(theirs[0], second.url, first.url, alone.url)
        rows += _fleet_rows(_fleet(first, second), _fleet(alone))

        restart = _outage(alone.process.kill, lambda: embedded().url, theirs[0])
        waits = {"its owner is killed": _outage(second.process.kill, lambda: first.url, theirs[0])}
        third = node()
        moved = next(
            plant for plant, owner in create_plants(first.url, owners).items() if owner == _name(third)
        )
        waits["its owner is stopped"] = _outage(
            third.process.terminate, lambda: first.url, moved, _name(third)
        )
        leader = nats.leader("loopwarden-log")
        waits["the stream's leader is killed"] = _outage(lambda: nats.kill(leader), lambda: first.url, moved)
    peer, shown = "embedded, killed and started at once", f"{restart:.1f} s"
    return rows + [
        Row(
            f"Until a plant takes samples again, after {what}",
            f"{s:.1f} s",
            peer,
            shown,
            s / restart,
            "30 s",
            s <= 30,
        )
        for what, s in waits.items()
    ]


def _one_plant(plant: str, *urls: str) -> list[Row]:
    frames, ways = framed(samples(10_000)), ("at its owner", "through the other node")
    *rates, rate = asyncio.run(in_turn(urls, [plant], lambda s: flat_out(s, frames, 1000), _ROUNDS))
    *trips, trip = asyncio.run(in_turn(urls, [plant], lambda s: flat_out(s, frames[:300], 1), _ROUNDS))
    return [
        *(
            _row(f"One WebSocket, pipelined, {way}", t.rate, rate.rate, _rate)
            for way, t in zip(ways, rates, strict=True)
        ),
        *(
            _row(f"Round trip, median, {way}", t.median, trip.median, ms)
            for way, t in zip(ways, trips, strict=True)
        ),
    ]


class _Fleet(NamedTuple):
    flat_out: Timing
    steady: Timing
    node_seconds: float
    nats_seconds: float
    size: float
    status_seconds: float


def _fleet_rows(ours: _Fleet, alone: _Fleet) -> list[Row]:
    what = f"{_FLEET:,} plants"
    return [
        _row(
            f"{what}, each sending as soon as it is answered", ours.flat_out.rate, alone.flat_out.rate, _rate
        ),
        _row(f"{what} at one sample in {_PERIOD} s: median", ours.steady.median, alone.steady.median, ms),
        _row("The same: p99", ours.steady.p99, alone.steady.p99, ms),
        _row("The same: the nodes' processor time a sample", ours.node_seconds, alone.node_seconds, ms),
        _row("The same: that of the three NATS servers together", ours.nats_seconds, alone.node_seconds, ms),
        _row("The same: bytes a sample, on each replica", ours.size, alone.size, "{:,.0f}".format),
        _row(f"`GET /v1/status` of {what}", ours.status_seconds, alone.status_seconds, ms),
    ]


def _fleet(*nodes: processes.Running) -> _Fleet:
    """Sockets go to the nodes in turn, as from a load balancer, so about half are forwarded."""
    frames, url = framed(samples(10)), nodes[0].url
    groups = [node.process for node in nodes], [p for p in psutil.Process().children() if "nats" in p.name()]
    costs: list[float] = []

    async def steadily(sockets: list[Sender]) -> Timing:
        before = list(map(_processor_seconds, groups))
        timing = await paced(sockets, frames[:5], _PERIOD)
        spent = (_processor_seconds(group) - was for group, was in zip(groups, before, strict=True))
        costs.extend(seconds / (5 * _FLEET) for seconds in spent)
        return timing

    flat = _spread(nodes, lambda sockets: flat_out(sockets, frames, 1))
    stored, steady = _stored(url), _spread(nodes, steadily)
    size = (_stored(url) - stored) / (6 * _FLEET)  # With each socket's opening sample.
    return _Fleet(flat, steady, costs[0], costs[1], size, _status_seconds(url))


def _spread(servers: Sequence[processes.Running], load: Load) -> Timing:
    async def run() -> Timing:
        async with AsyncExitStack() as stack:
            sockets = []
            for number, server in enumerate(servers):
                sockets += await stack.enter_async_context(
                    senders(server.url, names(_FLEET)[number :: len(servers)])
                )
            await flat_out(sockets, framed(samples(1)), 1)
            return await load(sockets)

    return asyncio.run(run())


def _outage(fault: Callable[[], None], url_after: Callable[[], str], plant: str, gone: str = "") -> float:
    """From the fault to the first sample that is acknowledged, by another node than `gone`."""
    began = time.perf_counter()
    fault()
    with httpx.Client(base_url=url_after(), trust_env=False, timeout=_LONGEST_WAIT_SECONDS) as http:
        while time.perf_counter() - began < _LONGEST_WAIT_SECONDS:
            with suppress(httpx.TransportError):
                reply = http.post(f"/v1/plants/{plant}/samples", content=samples(1)[0])
                if reply.is_success and reply.headers.get("loopwarden-node") != gone:
                    break
            time.sleep(0.05)
    return time.perf_counter() - began


def _status_seconds(url: str) -> float:
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
        return statistics.median(
            http.get("/v1/status").raise_for_status().elapsed.total_seconds() for _ in range(5)
        )


def _stored(url: str) -> float:
    time.sleep(6)  # The metric is renewed every five seconds.
    lines = httpx.get(f"{url}/metrics", trust_env=False, timeout=60).text.splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith("loopwarden_store_bytes "))


def _name(node: processes.Running) -> str:
    return httpx.get(f"{node.url}/healthz", trust_env=False).headers["loopwarden-node"]


def _processor_seconds(group: Sequence[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in group)


def _row(what: str, ours: float, theirs: float, shown: Callable[[float], str]) -> Row:
    return Row(what, shown(ours), _PEER, shown(theirs), ours / theirs, "", True)


def _rate(rate: float) -> str:
    return f"{round(rate, -1):,.0f}/s"
