"""Angles and counters: signals whose jumps are no jumps of the plant."""

import math
from typing import Any

import numpy as np

from ...arrays import Floats, Integers
from ..timeline import BREAK

_TURNS = (360.0, 2 * math.pi)
_ROLLOVERS = [
    *(2.0**bits / scale for scale in (1, 10, 100, 1000) for bits in (8, 12, 15, 16, 24, 31, 32)),
    *(10.0**digits for digits in range(1, 13)),
    *_TURNS,
]
_FEWEST_RISES = 100


def find_angle(column: Floats, k: Integers) -> dict[str, Any]:
    """The keys of an angle that passes the end of its scale in the log, or none."""
    values, changes, _ = _changes(column, k)
    sizes = np.abs(changes[changes != 0])
    for turn in _TURNS:
        jumps, steps = turn - sizes[sizes > 0.75 * turn], sizes[sizes < 0.25 * turn]
        low = 0 if values.min() > -turn / 4 else -turn / 2
        fits = values.min() > low - 1e-3 * turn and values.max() < low + 1.001 * turn
        if not fits or not len(jumps) or len(steps) < 20 or len(sizes) - len(steps) > 1.2 * len(jumps):
            continue
        # Unlike a flow that switches between 0 and 355, it moves on both sides and crosses smoothly.
        levels = np.unique(values)
        sides = min(np.sum(levels < low + turn / 4), np.sum(levels > low + 0.75 * turn))
        if sides < 5 or np.median(jumps) > 2 * np.quantile(steps, 0.95):
            continue
        arcs = np.diff(levels)
        if arcs.max() < turn / 4:
            return {"wrap": turn, "counter": True}
        cut = round(float(levels[arcs.argmax()] + arcs.max() / 2), 0 if turn == 360 else 2)
        cut -= turn if cut > low + turn / 2 else 0
        return {"wrap": [cut, cut + turn]}
    return {}


def find_counter(column: Floats, k: Integers) -> dict[str, Any]:
    """The keys of a total that rises all through the log, and falls only to start again; or none."""
    _, changes, steps = _changes(column, k)
    rates, falls = changes / steps, changes < 0
    if np.sum(rates > 0) < _FEWEST_RISES or falls.sum() > len(changes) / 20:
        return {}
    # A temperature that settles rises ever more slowly.
    quarters = [part.sum() for part in np.array_split(rates[~falls], 4)]
    if min(quarters) < 0.2 * max(quarters):
        return {}
    if not falls.any():
        return {"counter": True}
    reach = 1.5 * rates.max() * steps[falls]
    if (-changes[falls] < 3 * rates.max()).any():
        return {}
    fitting = [turn for turn in _ROLLOVERS if (np.abs(changes[falls] + turn - reach / 2) <= reach / 2).all()]
    if fitting:
        usual = rates[~falls].mean() * steps[falls]
        return {"counter": True, "wrap": min(fitting, key=lambda t: np.abs(changes[falls] + t - usual).sum())}
    landings = _changes(column, k)[0][1:][_same_run(column, k)][falls]
    return {"counter": "resets"} if ((landings >= 0) & (landings <= reach)).all() else {}


def rounding_step(increments: Floats) -> float:
    """The least difference between two increments, which is the counter's last digit."""
    levels = np.unique(increments[~np.isnan(increments)])
    return float(np.diff(levels).min()) if len(levels) > 1 else 0.0


def _same_run(column: Floats, k: Integers) -> Integers:
    return np.flatnonzero(np.diff(k[~np.isnan(column)]) < BREAK)


def _changes(column: Floats, k: Integers) -> tuple[Floats, Floats, Integers]:
    """The values, and the changes and steps between those of the same run."""
    known, pairs = ~np.isnan(column), _same_run(column, k)
    return column[known], np.diff(column[known])[pairs], np.diff(k[known])[pairs]
