"""Small plants and seeded samples for the tests of the service and its client."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from loopwarden.estimators import parse_plant
from loopwarden.service.pipeline.pipeline import Pipeline

TANKS: dict[str, Any] = {
    "period": 1,
    "inputs": ["pump1", "pump2"],
    "outputs": ["level1", "level2"],
    "model": {
        "kind": "linear",
        "time": "discrete",
        "A": [[0.9, 0.05], [0.02, 0.8]],
        "B": [[0.5, 0], [0, 0.4]],
        "C": [[1, 0], [0, 1]],
        "Q": 0.0001,
        "R": 0.01,
        "P0": 1,
    },
}


def random_walk(Q: float = 0.1) -> dict[str, Any]:
    """One state, measured directly, under a plain Kalman filter."""
    model = {"kind": "linear", "time": "discrete", "A": [[1]], "C": [[1]], "Q": Q, "R": 1, "P0": 1}
    return {"period": 1, "outputs": ["level"], "model": model, "estimator": {"kind": "kalman"}}


def tank_samples(count: int, seed: int = 1, by: str | None = "k") -> list[dict[str, Any]]:
    """A run of TANKS with lost commands, missing readings, and a forged `level2` in its second half.

    `by` is the key that places each sample, "k" or "t"; with either, some samples are lost.
    """
    random = np.random.default_rng(seed)
    A, B = (np.array(TANKS["model"][name]) for name in "AB")
    x, held = np.zeros(2), np.zeros(2)
    samples: list[dict[str, Any]] = []
    k = 0
    while len(samples) < count:
        y = x + random.normal(0, 0.1, 2) + [0, 2 * (len(samples) > count // 2)]
        if by is None or k == 0 or random.random() > 0.02:
            u, rho = np.sin(k / 30 + np.arange(2)), random.random(2) > 0.1
            held = np.where(rho, u, held)
            readings = [None if random.random() < 0.05 else reading for reading in y.tolist()]
            place = {"k": {"k": k}, "t": {"t": 1_700_000_000 + k}, None: {}}[by]
            samples.append({**place, "y": readings, "u": u.tolist(), "rho": rho.tolist()})
        x = A @ x + B @ held + random.normal(0, 0.01, 2)
        k += 1
    return samples


def in_process(
    samples: Iterable[dict[str, Any]], document: dict[str, Any] = TANKS, revision: int = 1
) -> list[dict[str, Any]]:
    """The results of one unbroken run, with no server."""
    return Pipeline(parse_plant(document), revision).process(samples)
