"""Starts, loads, kills and audits a server, again and again. It knows the server only by its API."""

import math
import random
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from typing import NamedTuple

import httpx

from loopwarden.clients import Client

from .audit import audit_events, audit_samples
from .senders import Habit, Sender, Violation


class Started(NamedTuple):
    url: str
    is_running: Callable[[], bool]


Start = Callable[[], AbstractContextManager[Started]]
"""Starts a server on the same data without waiting for it. Leaving sends SIGKILL."""

HABITS = (
    Habit("monitor", window=1, longest=1, key="k"),
    Habit("monitor", window=50, longest=1, key="t"),
    Habit("kalman", window=4, longest=40, key=None),
    Habit("monitor", window=0, longest=1, key=None),
    Habit("monitor", window=0, longest=200, key="t"),
    Habit("kalman", window=0, longest=3000, key="k"),  # The longest take several transactions.
)
# The moment of each kill in turn, and its range of seconds: from when the store is open for `start-up`,
# else from when the senders begin. A plant is recovered at its first sample.
_MOMENTS = (
    ("load", 0.3, 1.5),
    ("recovery", 0, 0.2),
    ("start-up", 0, 0.3),
    ("load", 0.1, 1),
    ("one plant's load", 0.3, 1),  # Each commit then holds a single sample.
)
_START_SECONDS = 600


def kill_test(
    start: Start, kills: int, seed: int, keep_seconds: float = math.inf, tell: Callable[[str], None] = print
) -> Counter[str]:
    """Raises `Violation`, or returns counts. `keep_seconds` is the age at which the server drops samples."""
    dice = random.Random(seed)
    senders = [Sender(f"plant-{i}", habit, dice.getrandbits(32)) for i, habit in enumerate(HABITS)]
    counts: Counter[str] = Counter()
    for kill in range(kills):
        moment, *bounds = _MOMENTS[kill % len(_MOMENTS)]
        delay = dice.uniform(*bounds)
        with ThreadPoolExecutor(len(senders)) as pool, start() as server:
            url, sending = server.url, []
            _wait_for(server, "/healthz" if moment == "start-up" else "/readyz")
            if moment != "start-up":
                counts["samples stored but not acknowledged"] += _audit(
                    url, senders, keep_seconds, create=kill == 0
                )
                active = senders[:1] if moment == "one plant's load" else senders
                sending = [pool.submit(sender.send_until_killed, url) for sender in active]
            time.sleep(delay)
            if ended := [each for each in sending if each.done()]:
                raise Violation("a sender was cut off before the kill") from ended[0].exception()
        for each in sending:
            each.result()
        counts[f"kills during {moment}"] += 1
        tell(f"Kill {kill + 1}, during {moment}: {sum(s.acknowledged for s in senders):,} acknowledged")
    with start() as server, Client(url := server.url) as client:
        _wait_for(server, "/readyz")
        counts["samples stored but not acknowledged"] += _audit(url, senders, keep_seconds)
        for sender in senders:
            counts["samples"] += client.plant(sender.id)["samples"]
            counts["events"] += audit_events(url, sender)
            counts["samples expired"] += next(client.results(sender.id), {"k": 0})["k"]
    return counts


def _audit(url: str, senders: Sequence[Sender], keep_seconds: float, create: bool = False) -> int:
    with Client(url) as client:
        for sender in senders if create else ():
            client.put_plant(sender.id, sender.document)
        return sum(audit_samples(client, sender, keep_seconds) for sender in senders)


def _wait_for(server: Started, path: str) -> None:
    deadline = time.monotonic() + _START_SECONDS
    with httpx.Client(timeout=_START_SECONDS, trust_env=False) as http:
        while server.is_running() and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if http.get(server.url + path).is_success:
                    return
            time.sleep(0.03)
    raise Violation(f"the server ended, or {path} did not answer within {_START_SECONDS} s")
