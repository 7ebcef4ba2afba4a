"""Tells a sensor that has stopped from one that is slow, by the intervals that it has kept so far.

Intervals are counted in samples, so a gap in k is no absence.
"""

import math

from ..kernels.compile import step
from .records import Records

FIELDS = (
    "away",  # Samples since its latest reading,
    "since",  # and the step of the first of them.
    "readings",  # How many it has sent.
    "mean",  # Of its intervals.
    "longest",
    "out",  # 1 while it is out of service.
)

_FEWEST = 20.0  # Samples.
_WINDOW = 200.0  # Intervals in the mean.
_FADING = 0.9995  # Of the longest interval, with each reading.
_ODDS = 1e7  # Against an interval past the limit, if readings come at random.
_REGULAR = 1.25  # The longest interval of a regular sensor, over the mean.


@step
def longest_absence(sensors: Records, j: int, stated_interval: float) -> float:
    """After n random intervals of mean m, the next is longer than c m with probability (1 + c / n)⁻ⁿ."""
    sensor = sensors[j]
    n, mean = min(sensor.readings - 1.0, _WINDOW), max(sensor.mean, stated_interval)
    if n < 1.0:
        return math.inf
    if n >= 8.0 and stated_interval == 1.0 and sensor.longest <= _REGULAR * mean:
        return float(max(_FEWEST, 5.0 * sensor.longest))
    multiple = min(n * (_ODDS ** (1.0 / n) - 1.0), 50.0 if n >= 3.0 else 300.0)
    return float(max(_FEWEST, multiple * mean, 3.0 * sensor.longest))


@step
def has_stopped(sensors: Records, j: int, present: bool, k: int, stated_interval: float) -> bool:
    """Take the next sample."""
    sensor = sensors[j]
    if not present:
        sensor.since = sensor.since if sensor.away else k
        sensor.away += 1.0
        return bool(sensor.away > _FEWEST and sensor.away > longest_absence(sensors, j, stated_interval))
    if sensor.readings:
        interval = sensor.away + 1.0
        if interval > _FEWEST:  # One long outage must not hide the next. Only repeated ones become usual.
            interval = min(interval, longest_absence(sensors, j, stated_interval))
        sensor.mean += (interval - sensor.mean) / min(sensor.readings, _WINDOW)
        sensor.longest = max(_FADING * sensor.longest, interval)
    sensor.readings, sensor.away = sensor.readings + 1.0, 0.0
    return False
