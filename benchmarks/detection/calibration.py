"""Shares of false alarms, and the setting that gives a wanted one."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from loopwarden.estimators.simulation.simulator import Run

from ..papers.runs import estimated
from .plants import Keys, Testbed

_LEAST_RATE, _LARGEST_RATE = 1e-12, 0.5
# Above this the monitor's onset chance is capped, and only its test for denial of service gets looser.
_LARGEST_MONITOR_RATE = 2e-3
_NEAR = 1.2  # A share within this factor of the wanted one ends the search.
_MOST_TRIES = 6


class Calibration(NamedTuple):
    settings: Keys
    share: float


def false_share(bed: Testbed, settings: Keys, quiet: Run) -> float:
    return float(estimated(bed.watched_by(settings), quiet).alarm.mean())


def calibrated(bed: Testbed, settings: Keys, quiet: Run, wanted: float) -> Calibration:
    """The `false_alarm_rate` whose share of alarms on a quiet run is nearest the wanted one."""
    monitor = settings["kind"] == "monitor"
    largest = _LARGEST_MONITOR_RATE if monitor else _LARGEST_RATE
    low, high, rate = _LEAST_RATE, largest, largest if monitor else wanted
    shares: dict[float, float] = {}
    while len(shares) < _MOST_TRIES:
        share = shares[rate] = false_share(bed, settings | {"false_alarm_rate": rate}, quiet)
        if wanted / _NEAR < share < wanted * _NEAR or (share < wanted and rate == largest):
            break
        low, high = (low, rate) if share > wanted else (rate, high)
        guess = rate * wanted / share if share else math.inf
        rate = guess if low < guess < high else math.sqrt(low * high)
    best = min(shares, key=lambda rate: (abs(shares[rate] - wanted), -rate))
    return Calibration(settings | {"false_alarm_rate": best}, shares[best])


def monitor_shares(bed: Testbed, rates: tuple[float, ...], steps: int) -> list[tuple[float, ...]]:
    """For each rate: on a perfect network, and with 30 % of commands and 10 % of the first reading lost."""
    whole, lossy = replace(bed, arrival_rate=1), replace(bed, arrival_rate=0.7, missing_rate=0.1)
    runs = {
        each: each.run(steps, 2000 + i, network={"missing_rate": 0}) for i, each in enumerate((whole, lossy))
    }
    runs[lossy].y[np.random.default_rng(0).random(steps) < lossy.missing_rate, 0] = np.nan
    return [
        tuple(false_share(each, {"false_alarm_rate": rate}, run) for each, run in runs.items())
        for rate in rates
    ]
