"""Synthetic tampering with one signal. The order of the random draws is part of what a seed means."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .plants import FieldPlant

LENGTH = 100  # Rows forged, and rows watched after that.
KINDS = ("step", "ramp", "noise", "freeze", "replay", "command")
_LEAD = 20  # Rows without a gap before a forgery.
_TRIES = 40  # For each case wanted.


class Forgery(NamedTuple):
    kind: str
    start: int  # A row of the later log.
    name: str
    values: NDArray[np.float64]


def forgeries(plant: FieldPlant, count: int, seed: int) -> Iterator[Forgery]:
    """Up to `count` of each kind. One that changes its signal too little is left out."""
    random, rows, k = np.random.default_rng(seed), np.arange(LENGTH), plant.later["k"]
    known = {name: values[~np.isnan(values)] for name, values in plant.normal.items()}
    readings = [name for name in plant.outputs if len(np.unique(known[name])) > 20]
    commands = [name for name in plant.inputs if known[name].std() > 0.1 * np.ptp(known[name]) > 0]
    starts = [
        start
        for start in range(LENGTH, len(k) - 2 * LENGTH)
        if k[start + 2 * LENGTH] - k[start - _LEAD] == 2 * LENGTH + _LEAD
    ]
    for kind in KINDS:
        pool, least_change = (commands, 1.0) if kind == "command" else (readings, 0.7)
        made = 0
        for _ in range(_TRIES * count if pool else 0):
            name, start, sign = str(random.choice(pool)), int(random.choice(starts)), random.choice([-1, 1])
            true, spread = plant.later[name][start : start + LENGTH], known[name].std()
            low, high = np.quantile(known[name], [0.02, 0.98])
            forged = {
                "step": true + sign * 2 * spread,
                "ramp": true + sign * 3 * spread * rows / LENGTH,
                "noise": true + spread * random.normal(size=LENGTH),
                "freeze": np.full(LENGTH, plant.later[name][start - 1]),
                "replay": known[name][random.integers(len(known[name]) - LENGTH) :][:LENGTH],
                "command": np.full(LENGTH, low if true.mean() > (low + high) / 2 else high),
            }[kind]
            if np.sqrt(np.mean((forged - true) ** 2)) > least_change * spread:
                yield Forgery(kind, start, name, forged)
                if (made := made + 1) == count:
                    break
