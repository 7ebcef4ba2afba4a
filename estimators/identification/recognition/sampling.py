"""Readings that do not come at every step: slow sensors, and compressed archives."""

import numpy as np

from ...arrays import Flags, Floats, Integers
from ..timeline import BREAK

_FEWEST_POINTS = 30


def reading_interval(column: Floats) -> int:
    """The usual number of rows from one reading to the next."""
    rows = np.flatnonzero(~np.isnan(column))
    return int(np.median(np.diff(rows))) if len(rows) > 1 else 1


def find_compression(column: Floats, held: Flags) -> float | None:
    """The deviation of a swinging-door archive, or None if its values are meant to be held.

    A swinging door keeps a point where the trend bends. So the points come unevenly and follow trends, and
    unlike those of a deadband they need not differ by any least amount.
    """
    rows = np.flatnonzero(~held & ~np.isnan(column))
    if len(rows) < _FEWEST_POINTS or held.mean() < 0.5:
        return None
    intervals, changes = np.diff(rows), np.diff(column[rows])
    sizes = np.abs(changes)
    uneven = np.bincount(intervals).max() < 0.75 * len(intervals)
    trending = np.mean(changes[1:] * changes[:-1] > 0) > 0.5
    no_deadband = np.quantile(sizes, 0.1) < 0.4 * np.median(sizes)
    if not (uneven and trending and no_deadband and len(np.unique(sizes)) > len(sizes) / 3):
        return None
    # The distance of each point from the line between its neighbours, which the door had to exceed.
    bends = np.abs(
        changes[:-1] - (changes[:-1] + changes[1:]) * intervals[:-1] / (intervals[:-1] + intervals[1:])
    )
    return float(np.quantile(bends, 0.1)) or None


def joined_by_lines(column: Floats, held: Flags, k: Integers) -> Floats:
    """Held values become the line to the next point, where there is one in the same run."""
    rows = np.arange(len(column))
    before = np.maximum.accumulate(np.where(held, 0, rows))
    after = np.minimum.accumulate(np.where(held, rows[-1], rows)[::-1])[::-1]
    share = (k - k[before]) / np.maximum(k[after] - k[before], 1)
    line = column[before] + share * (column[after] - column[before])
    run = np.cumsum(np.diff(k, prepend=k[0]) >= BREAK)
    return np.where(held & ~np.isnan(line) & (run[before] == run[after]), line, column)
