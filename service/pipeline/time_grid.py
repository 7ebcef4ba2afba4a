"""The rule that puts time-stamped values on a grid of slots, one period apart.

Live tags and logs share it, so that a model runs on the alignment that it was fitted on.
"""

import math
from collections.abc import Sequence

MICRO = 1_000_000
"""Time stamps are whole microseconds, so that a grid of them does not drift."""

Point = tuple[int, float | None]
"""A time stamp and a value, which is None if it is bad."""


def nearest_slot(offset: float, period: float) -> int:
    """The slot of a time that lies `offset` after slot 0. A time halfway between two gets the later."""
    return math.floor(offset / period + 0.5)


def nearest_point(points: Sequence[Point], stamp: int) -> Point:
    """Which of a tag's points, oldest first, counts for the slot at `stamp`. The earlier wins a tie."""
    return min(points, key=lambda point: abs(point[0] - stamp))
