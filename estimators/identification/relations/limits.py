"""Sets each relation's limits from its errors on held-back rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from ...arrays import Floats, Integers
from ...methods.relations.checks import LARGEST_SQUARE, WINDOW
from .regression import Prediction, Regression
from .series import BLOCKS, FOLDS, LagMeans, Series

# docs/methods/relations.md has the equations in which these stand. Sizes are in spreads of a signal.
_SHORT_LOG = 5.0
_WANDER = 1.5
_WIDE, _MANY_SIGNALS = 0.6, 30
_LEAST_FACTOR = 1.05
_TAIL, _MOST_TAIL = 5.0, 0.4
_DRIFT = 1.5
_EXPOSURE, _MOST_EXPOSURE = 0.3, 2.0
_LEAST_LIMIT = 0.05
_COMMAND = 1.3  # Commands follow people and schedules, so their limits are wider.
_CLEAR = 0.6  # The place of `clear` between the worst error and `alarm`.
_ALLOWANCE_DEVIATIONS = 3.5
_NOISE_LIMITS = np.array([6, 6, 2, 2, 2.2])  # Of each statistic, for white noise of deviation 1.
# A relation without its signal's own past is dropped if more of its error, or of the signal, is slow.
_WANDERING_ERROR, _WANDERING_SIGNAL = 0.8, 0.7


@dataclass(frozen=True, eq=False)
class Calibration:
    """`alarm` and `clear` have a row of five limits without each fold, and then for the whole log."""

    regression: Regression
    alarm: Floats
    clear: Floats
    usual: Floats  # What each statistic reaches in half of the blocks. No limit is set lower.
    deviation: float


class Calibrator:
    """Takes the relations one by one, and adds up the joint test as it goes."""

    def __init__(self, series: Series) -> None:
        self._series = series
        widths = np.array([(p.high - p.low) / p.spread for p in series.profiles])
        self._values = LagMeans(series.held, np.zeros(len(widths)))
        self._bounds = LagMeans(series.bounds, widths)
        self._squares, self._counts = np.zeros((2, len(series.raw))), np.zeros(len(series.raw))

    def calibrate(self, regression: Regression) -> Calibration | None:
        """None for a relation that cannot hold, because the plant wanders."""
        series, c = self._series, regression.signal
        rows = np.flatnonzero(series.present[:, c])
        folds = zip(regression.without, series.folds, strict=True)
        held_back = np.concatenate([self._errors(c, *fold) for fold in folds])[rows]
        errors = np.array([held_back, self._errors(c, regression.whole, slice(None))[rows]])
        slow = _slow_size(held_back)
        share = slow / max(_rms(_moving_mean(held_back, 16)), 1e-9)
        wanders = share > _WANDERING_ERROR or self._wander[c] > _WANDERING_SIGNAL
        if regression.form.horizon is None and wanders and not series.constant[c]:
            return None

        means, sizes = _running_mean(errors), _running_mean(np.abs(errors))
        statistics = np.array([errors, -errors, means, -means, sizes]).max(axis=1)
        worst, usual, tail = self._extremes(statistics, rows)
        # A short log, or a signal that wanders, has shown only a part of what is normal.
        unseen = _SHORT_LOG / np.sqrt(len(rows)) + _WANDER * self._wander[c] ** 4
        beyond = np.minimum(_TAIL * tail, _MOST_TAIL * worst)
        if not regression.form.others:  # The more signals, the likelier that one of them sets a record.
            beyond *= 1 + _WIDE * max(np.log(len(series.names) / _MANY_SIGNALS), 0.0)
        limits = worst * max(1 + unseen, _LEAST_FACTOR) + beyond
        allowance = max(
            _DRIFT * slow * (2 * share) ** 2,
            min(_EXPOSURE * self._exposure(c, regression.whole), _MOST_EXPOSURE * limits[-1, -1]),
        )
        noise = self._hidden_noise(c, regression.whole)
        limits = np.maximum(limits + allowance, np.maximum(worst + self._quantum[c], _LEAST_LIMIT))
        limits = np.hypot(limits, _NOISE_LIMITS * noise) * (_COMMAND if c < series.inputs else 1.0)
        clear = worst + _CLEAR * (limits - worst)
        deviation = float(
            np.linalg.norm([max(_rms(held_back), 0.01), allowance / _ALLOWANCE_DEVIATIONS, noise])
        )
        if regression.form.joint:
            self._squares[:, rows] += np.minimum((errors / deviation) ** 2, LARGEST_SQUARE)
            self._counts[rows] += 1
        return Calibration(regression, limits, clear, usual, deviation)

    def joint_limits(self) -> tuple[Floats, Floats]:
        """The limit and the usual extreme, without each fold and then for the whole log."""
        rows = np.flatnonzero(self._counts)
        statistic = _running_mean(self._squares[:, rows] / self._counts[rows]).max(axis=0)
        worst, usual, tail = self._extremes(statistic[None], rows)
        return np.maximum(_LEAST_FACTOR * worst + _TAIL * tail, 1.0)[:, 0], usual[:, 0]

    def _errors(self, c: int, prediction: Prediction, rows: slice) -> Floats:
        """Less what missing values may have caused, as in the detector."""
        error = self._series.held[rows, c] - prediction.constant
        unknown = np.zeros(len(error))
        for signal, first, last, weight in prediction.terms:
            error -= weight * self._values.of(signal, first, last, rows)
            unknown += abs(weight) * self._bounds.of(signal, first, last, rows)
        return np.asarray(np.sign(error) * np.maximum(np.abs(error) - unknown, 0.0))

    def _extremes(self, statistics: Floats, rows: Integers) -> Floats:
        """Of the blocks' maxima: the largest, the median, and the mean excess of those above the median."""
        edges = np.searchsorted(rows, [block.start for block in self._series.blocks[1:]])
        maxima = np.array([part.max(axis=1, initial=0.0) for part in np.split(statistics, edges, axis=1)])
        found = np.zeros((3, FOLDS + 1, len(statistics)))
        for f in range(FOLDS + 1):
            ordered = np.sort(maxima[np.arange(BLOCKS) * FOLDS // BLOCKS != f], axis=0)
            half = len(ordered) // 2
            found[:, f] = ordered[-1], ordered[half - 1], ordered[half:].mean(axis=0) - ordered[half - 1]
        return found

    def _exposure(self, c: int, prediction: Prediction) -> float:
        """How far the error would move if each signal in it wandered alone, as far as in the log."""
        gains = np.zeros(len(self._wander))
        gains[c] = -1.0
        for term in prediction.terms:
            gains[term.signal] += term.weight
        return float(np.abs(gains) @ self._wander)

    def _hidden_noise(self, c: int, prediction: Prediction) -> float:
        floor = self._series.noise_floor / self._series.spread
        variances = [(t.weight * floor[t.signal]) ** 2 / (t.last + 1 - t.first) for t in prediction.terms]
        return float(np.sqrt(floor[c] ** 2 + sum(variances)))

    @cached_property
    def _wander(self) -> Floats:
        series = self._series
        return np.array(
            [_slow_size(z[present]) for z, present in zip(series.held.T, series.present.T, strict=True)]
        )

    @cached_property
    def _quantum(self) -> Floats:
        """The step to which each signal is rounded. An on/off signal has none."""
        levels = (
            np.unique(z[present])
            for z, present in zip(self._series.held.T, self._series.present.T, strict=True)
        )
        return np.array([np.diff(each).min() if len(each) > 2 else 0.0 for each in levels])


def _running_mean(values: Floats) -> Floats:
    return np.asarray(lfilter([1 / WINDOW], [1, 1 / WINDOW - 1], values))


def _moving_mean(values: Floats, length: int) -> Floats:
    sums, length = np.cumsum(np.append(0.0, values)), min(max(length, 1), len(values))
    return np.asarray((sums[length:] - sums[:-length]) / length)


def _slow_size(values: Floats) -> float:
    """The root mean square of the means over a tenth of the log."""
    return _rms(_moving_mean(values, len(values) // 10))


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
