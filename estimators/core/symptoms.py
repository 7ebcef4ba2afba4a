"""What is happening on each suspect channel, and how large it is.

A channel's error is its reading less the expected one, or for a command the estimated disturbance. Weighted
sums of it, taken while the channel is suspect, give its mean, its trend and its scatter.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Integers
from ..kernels.compile import kernel, routine, step
from ..plant.plant import Plant
from .results import NO_CAUSE, Output
from .sample_batch import VALUES
from .snapshots import Arrays

KINDS = ("offset", "drift", "frozen", "noisy", "oscillating", "missing")
_OFFSET, _DRIFT, _FROZEN, _NOISY, _OSCILLATING, _MISSING = range(len(KINDS))
_UNKNOWN = -1

_SUSPECT = 0.3  # The score from which a channel is described.
_PATIENCE = 16  # Samples for which it may be below that, as while a sine passes zero.
_SETTLING = 4  # The first errors are left out, as the estimator has only begun to follow the fault.
_FEWEST = 8
_FORGETTING = 0.995


class _Runs(NamedTuple):
    """For each channel: the present run of some event, and the longest that has ended outside an alarm."""

    length: Floats
    longest: Floats


class _Sums(NamedTuple):
    """For each channel. t is the step less the latest, and e the error less `origin`."""

    taken: Floats
    idle: Floats  # Samples since it was last suspect.
    k: Floats  # Of the latest error.
    origin: Floats
    latest: Floats  # The latest e.
    one: Floats
    t: Floats
    tt: Floats
    e: Floats
    te: Floats
    ee: Floats
    changes: Floats  # Of the squared change of e,
    variance: Floats  # and of the variance that the estimator gives it.
    side: Floats  # Of the mean, on which e last was,
    swings: Floats  # and how often it has changed sides.


class SymptomTracker:
    def __init__(self, plant: Plant) -> None:
        self._channels, self._period = plant.channels, plant.period
        size = len(plant.channels)
        self._arrays = {
            "symptoms.readings": np.full(len(plant.outputs), np.nan),
            "symptoms.repeats": np.zeros((2, size)),
            "symptoms.absences": np.zeros((2, size)),
            "symptoms.sums": np.zeros((len(_Sums._fields), size)),
        }

    def memory(self) -> Arrays:
        return dict(self._arrays)

    def describe(self, lines: Floats, out: Output, described: NDArray[np.object_]) -> None:
        """Give each sample that has any a list of {name, kind, size}. `out` is as the estimator wrote it."""
        shape = len(lines), len(self._channels)
        kinds, sizes = np.full(shape, _UNKNOWN), np.empty(shape)
        readings, repeats, absences, sums = self._arrays.values()
        if _track(readings, repeats, absences, sums, self._period, lines, out, kinds, sizes):
            rows, channels = np.nonzero(kinds != _UNKNOWN)
            found = (rows, channels, kinds[rows, channels], sizes[rows, channels])
            for row, c, kind, size in zip(*(each.tolist() for each in found), strict=True):
                symptom = {"name": self._channels[c], "kind": KINDS[kind], "size": size}
                described[row] = [*(described[row] or ()), symptom]


@kernel
def _track(
    readings: Floats,
    repeat_table: Floats,
    absence_table: Floats,
    table: Floats,
    period: float,
    lines: Floats,
    out: Output,
    kinds: Integers,
    sizes: Floats,
) -> bool:
    """Returns whether anything was described."""
    repeats, absences = _Runs(repeat_table[0], repeat_table[1]), _Runs(absence_table[0], absence_table[1])
    t = table
    sums = _Sums(
        t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7], t[8], t[9], t[10], t[11], t[12], t[13], t[14]
    )
    m, q, found = len(readings), kinds.shape[1] - len(readings), False
    for i in range(len(lines)):
        line, alarm = lines[i], out.cause[i] != NO_CAUSE
        for c in range(q + m):
            j = c - q
            absent = math.isnan(line[VALUES + j]) if j >= 0 else line[VALUES + m + q + c] == 0.0
            _count(absences, c, absent, alarm)
            if j >= 0 and not absent:
                _count(repeats, c, line[VALUES + j] == readings[j], alarm)
                readings[j] = line[VALUES + j]
            if not (alarm and out.suspicion[i, c] >= _SUSPECT):
                if sums.taken[c]:
                    sums.idle[c] += 1.0
                    if sums.idle[c] > _PATIENCE:
                        for row in range(len(table)):
                            table[row, c] = 0.0
                continue
            sums.idle[c] = 0.0
            # In a tie, only the channel that the estimator corrects has a size.
            corrected = j < 0 or not out.sensor_bias.shape[1] or out.sensor_bias[i, j] != 0.0
            if j >= 0 and corrected and out.expected.shape[1]:
                _add(sums, c, line[0], line[VALUES + j] - out.expected[i, j], out.expected_variance[i, j])
            elif j < 0 and out.disturbance.shape[1]:
                _add(sums, c, line[0], out.disturbance[i, c], out.disturbance_variance[i, c])
            if _is_unusual(absences, c):
                kind, size = _MISSING, absences.length[c] * period
            elif _is_unusual(repeats, c) and repeats.length[c] >= _FEWEST:
                kind, size = _FROZEN, readings[j]
            else:
                kind, size = _classify(sums, c, period) if corrected else (_UNKNOWN, 0.0)
            if kind != _UNKNOWN and math.isfinite(size):
                kinds[i, c], sizes[i, c], found = kind, size, True
    return found


@step
def _count(runs: _Runs, c: int, happens: bool, alarm: bool) -> None:
    if not (happens or alarm):
        runs.longest[c] = max(runs.longest[c], runs.length[c])
    runs.length[c] = runs.length[c] + 1.0 if happens else 0.0


@step
def _is_unusual(runs: _Runs, c: int) -> bool:
    return bool(runs.length[c] > 1.5 * runs.longest[c] + 2.0)


@routine
def _add(sums: _Sums, c: int, k: float, error: float, variance: float) -> None:
    if not abs(error) + variance < 1e100:
        return
    sums.taken[c] += 1.0
    if sums.taken[c] <= _SETTLING:
        sums.origin[c], sums.k[c] = error, k
        return
    e, wait = error - sums.origin[c], k - sums.k[c]
    sums.tt[c] = _FORGETTING * (sums.tt[c] - 2.0 * wait * sums.t[c] + wait**2 * sums.one[c])
    sums.te[c] = _FORGETTING * (sums.te[c] - wait * sums.e[c])
    sums.t[c] = _FORGETTING * (sums.t[c] - wait * sums.one[c])
    sums.one[c] = _FORGETTING * sums.one[c] + 1.0
    sums.e[c] = _FORGETTING * sums.e[c] + e
    sums.ee[c] = _FORGETTING * sums.ee[c] + e**2
    sums.changes[c] = _FORGETTING * sums.changes[c] + (e - sums.latest[c]) ** 2
    sums.variance[c] = _FORGETTING * sums.variance[c] + variance
    sums.latest[c], sums.k[c] = e, k
    mean = sums.e[c] / sums.one[c]
    beyond = (e - mean) ** 2 > max(0.5 * (sums.ee[c] / sums.one[c] - mean**2), 4.0 * variance)
    if beyond and (e - mean) * sums.side[c] <= 0.0:
        sums.side[c] = math.copysign(1.0, e - mean)
        sums.swings[c] += 1.0


@routine
def _classify(sums: _Sums, c: int, period: float) -> tuple[int, float]:
    """Splits the error's variance into a trend, a white part and a smooth rest."""
    if sums.taken[c] < _SETTLING + _FEWEST:
        return _UNKNOWN, 0.0
    n = sums.one[c]
    t, e, usual = sums.t[c] / n, sums.e[c] / n, sums.variance[c] / n
    total, mean = max(sums.ee[c] / n - e**2, 0.0), sums.origin[c] + e
    covariance = sums.te[c] / n - t * e
    slope = covariance / (sums.tt[c] / n - t**2)
    trend, white = slope * covariance, min(0.5 * sums.changes[c] / n, total)
    if sums.swings[c] >= 4.0 and total - trend > 2.5 * white and total > max(4.0 * usual, mean**2 / 8.0):
        return _OSCILLATING, math.sqrt(2.0 * (total - min(white, usual)))
    # A drift leads away from zero. The end of an offset does not.
    if trend > max(2.0 * (total - trend - white), white, usual, mean**2 / 100.0) and slope * mean > 0.0:
        return _DRIFT, slope / period
    if white > max(3.0 * usual, 0.6 * total, mean**2):
        return _NOISY, math.sqrt(white - usual)
    if mean**2 > max(9.0 * (total - white), 16.0 * total / n, usual):
        return _OFFSET, mean
    return _UNKNOWN, 0.0
