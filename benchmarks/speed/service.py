"""The service over its WebSocket, with durable storage, beside a bare echo under the same load."""

import asyncio
import sqlite3
import statistics
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import closing
from pathlib import Path

from . import processes
from .load import Sender, Timing, flat_out, framed, paced, senders, typical
from .rows import Row
from .traffic import create_plants, names, samples, share_in_alarm

ROUNDS = 5
_RECORD_BYTES = 900  # About one sample and its result.

Load = Callable[[list[Sender]], Awaitable[Timing]]


def measure(folder: Path) -> list[Row]:
    frames = framed(samples(20_000))
    one, fleet = ["single"], names(1000)
    with processes.loopwarden("--data", folder / "service") as server, processes.echo() as echo:
        create_plants(server.url, [*one, "attacked", *fleet])
        urls = [server.url, echo.url]

        def both(plant_ids: list[str], load: Load, rounds: int = ROUNDS) -> list[Timing]:
            return asyncio.run(in_turn(urls, plant_ids, load, rounds))

        pipelined = both(one, lambda sockets: flat_out(sockets, frames, 1000))
        trips = [
            asyncio.run(_round_trip(f"Round trip of one sample, {how}, median", urls, folder, period))
            for how, period in (("back to back", 0), ("at 100 a second", 0.01))
        ]
        trips.append(_trip_in_alarm(urls, folder))
        crowded = both(fleet, lambda sockets: flat_out(sockets, frames[:15], 1))
        live = both(fleet, lambda sockets: paced(sockets, frames[:5], 1), rounds=3)
    return [
        _share("`monitor` over one WebSocket, one sample a frame, pipelined", *pipelined, 0.3, tail=False),
        *trips,
        _share("1,000 plants on their own sockets, each sending as soon as it is answered", *crowded, 0.15),
        Row(
            "The same at one sample a second each: median, p99",
            f"{ms(live[0].median)}, {ms(live[0].p99)}",
            "the echo",
            f"{ms(live[1].median)}, {ms(live[1].p99)}",
            live[0].median / live[1].median,
            "",
            True,
        ),
    ]


async def in_turn(urls: Sequence[str], plant_ids: list[str], load: Load, rounds: int) -> list[Timing]:
    """Each server's typical timing, over rounds in which they take turns."""
    timings: list[list[Timing]] = [[] for _ in urls]
    for _ in range(rounds):
        for url, kept in zip(urls, timings, strict=True):
            async with senders(url, plant_ids) as sockets:
                await flat_out(sockets, framed(samples(2)), 1)
                kept.append(await load(sockets))
            await asyncio.sleep(0.3)  # The sockets' closing is not the next server's cost.
    return [typical(kept) for kept in timings]


def ms(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms"


def _share(what: str, ours: Timing, echo: Timing, least: float, tail: bool = True) -> Row:
    def shown(timing: Timing) -> str:
        return f"{round(timing.rate, -1):,.0f}/s" + f", p99 {ms(timing.p99)}" * tail

    share = ours.rate / echo.rate
    return Row(
        what, shown(ours), "a bare FastAPI JSON echo", shown(echo), share, f"at least {least}", share >= least
    )


def _trip_in_alarm(urls: Sequence[str], folder: Path) -> Row:
    """Each sample then changes its alarm too."""
    row = asyncio.run(_round_trip("", urls, folder, 0, attacked=True))
    share = share_in_alarm(urls[0], "attacked")
    return row._replace(what=f"The same back to back, {share:.0%} of the samples in alarm")


async def _round_trip(
    what: str, urls: Sequence[str], folder: Path, period: float, attacked: bool = False
) -> Row:
    """The three take many short turns: the time to wake a processor drifts on a shared machine."""
    frames, rounds = framed(samples(20 if period else 100, attacked)), []
    plant = ["attacked" if attacked else "single"]

    async def trip(sockets: list[Sender]) -> float:
        return (await (paced(sockets, frames, period) if period else flat_out(sockets, frames, 1))).median

    with closing(_plain_database(folder)) as db:
        async with senders(urls[0], plant) as ours, senders(urls[1], plant) as echo:
            for _ in range(10 * ROUNDS):
                rounds.append((await trip(ours), await trip(echo), _commit_seconds(db, len(frames), period)))
    whole, echoed, commit = map(statistics.median, zip(*rounds, strict=True))
    ratio, peer = whole / (echoed + commit), "the echo's, plus one durable SQLite commit"
    return Row(what, ms(whole), peer, f"{ms(echoed)} + {ms(commit)}", ratio, "", True)


def _plain_database(folder: Path) -> sqlite3.Connection:
    db = sqlite3.connect(folder / "peer.db", isolation_level=None)
    db.execute("PRAGMA journal_mode = WAL")
    db.execute("PRAGMA synchronous = FULL")
    db.execute("PRAGMA fullfsync = ON")
    db.execute("CREATE TABLE IF NOT EXISTS records (body BLOB)")
    # A log that still grows makes each sync slower, as it does not on a server that has run for a while.
    _commit_seconds(db, 1000, 0)
    return db


def _commit_seconds(db: sqlite3.Connection, count: int, period: float) -> float:
    """The median time of the plainest durable commit: one row."""
    times = []
    for _ in range(count):
        if period:
            time.sleep(period)
        began = time.perf_counter()
        db.execute("INSERT INTO records VALUES (?)", (bytes(_RECORD_BYTES),))
        times.append(time.perf_counter() - began)
    return statistics.median(times)
