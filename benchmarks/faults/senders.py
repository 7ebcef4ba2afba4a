"""A plant's sender, which also knows what an unbroken run would have answered."""

import itertools
import random
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import httpx
import numpy as np
import orjson
from websockets.exceptions import ConnectionClosed, InvalidMessage
from websockets.sync.client import connect

from loopwarden.estimators import parse_plant
from loopwarden.service.alarms.episodes import follow
from loopwarden.service.alarms.state import PlantAlarmState
from loopwarden.service.alarms.state_machine import AlarmTransaction
from loopwarden.service.pipeline.pipeline import Pipeline

Json = dict[str, Any]

_A, _B = [[0.9, 0.05], [0.02, 0.8]], [[0.5, 0], [0, 0.4]]
_ATTACK_EVERY, _ATTACK_SAMPLES = 150, 30
_TIMEOUT_SECONDS = 120
_CUT_OFF = (httpx.NetworkError, httpx.RemoteProtocolError, ConnectionClosed, InvalidMessage, ConnectionError)


class Violation(Exception):
    """The server has broken a promise."""


class Habit(NamedTuple):
    estimator: str
    window: int
    """Messages in flight on a WebSocket; 0 for HTTP."""
    longest: int
    """Samples in a list; 1 sends each on its own."""
    key: str | None
    """What places a sample: `k`, `t`, or its order alone."""


class Sender:
    """Its counts are of samples, from the plant's first."""

    def __init__(self, plant_id: str, habit: Habit, seed: int) -> None:
        self.id, self.habit = plant_id, habit
        self.document = {
            "period": 1,
            "inputs": ["pump1", "pump2"],
            "outputs": ["level1", "level2"],
            "model": {"A": _A, "B": _B, "C": [[1, 0], [0, 1]], "Q": 1e-4, "R": 0.01, "P0": 1},
            "estimator": {"kind": habit.estimator},
        }
        self.acknowledged = 0
        self.unanswered: deque[list[Json]] = deque()
        """The messages after those, which the server may or may not have stored."""
        self.replies: list[Json] = []
        self.expected: list[Json] = []
        """The unbroken run's results from `audited` on."""
        self.audited = 0
        self.audited_at = time.monotonic()
        """No sample from `audited` on was stored before this."""
        self.alarms = AlarmTransaction(plant_id, PlantAlarmState())
        self._pipeline = Pipeline(parse_plant(self.document))
        self._source = _samples(seed, habit.key)
        self._random = random.Random(seed)
        self._unrun: list[Json] = []

    def send_until_killed(self, url: str) -> None:
        with suppress(*_CUT_OFF):
            (self._stream if self.habit.window else self._post)(f"{url}/v1/plants/{self.id}")

    def run_unbroken(self, count: int) -> None:
        """Bring `expected` and `alarms` up to so many samples."""
        more = count - self.audited - len(self.expected)
        results = self._pipeline.process(self._unrun[:more])
        del self._unrun[:more]
        follow(self.alarms, self._pipeline.plant, results)
        self.expected += orjson.loads(orjson.dumps(results))

    def _post(self, url: str) -> None:
        with httpx.Client(timeout=_TIMEOUT_SECONDS, trust_env=False) as http:
            for message in self._messages():
                self._take(http.post(f"{url}/samples", content=message).content)

    def _stream(self, url: str) -> None:
        with connect(f"ws{url[4:]}/stream", proxy=None, max_size=None, max_queue=None) as socket:
            for sent, message in enumerate(self._messages(), 1):
                socket.send(message.decode())
                if sent >= self.habit.window:
                    self._take(socket.recv(_TIMEOUT_SECONDS))

    def _messages(self) -> Iterator[bytes]:
        """The unanswered ones again, and then new ones."""
        for samples in itertools.chain(list(self.unanswered), iter(self._new_message, None)):
            yield orjson.dumps(samples if self.habit.longest > 1 else samples[0])

    def _new_message(self) -> list[Json]:
        samples = list(itertools.islice(self._source, self._random.randint(1, self.habit.longest)))
        self._unrun += samples
        self.unanswered.append(samples)
        return samples

    def _take(self, text: str | bytes) -> None:
        reply = orjson.loads(text)
        if "error" in reply:
            raise Violation(f"{self.id}: a sound message was refused: {reply}")
        self.acknowledged += len(self.unanswered.popleft())
        self.replies += reply if isinstance(reply, list) else [reply]


def _samples(seed: int, key: str | None) -> Iterator[Json]:
    """Two tanks, one of whose readings is forged again and again."""
    noise, x = np.random.default_rng(seed), np.zeros(2)
    for k in itertools.count():
        u = np.sin(k / 30 + np.arange(2))
        y = x + noise.normal(0, 0.1, 2) + [0, 2 * (-k % _ATTACK_EVERY in range(1, _ATTACK_SAMPLES))]
        place: Json = {} if key is None else {key: k if key == "k" else 1_700_000_000 + k}
        yield {**place, "y": y.tolist(), "u": u.tolist()}
        x = _A @ x + _B @ u + noise.normal(0, 0.01, 2)
