"""False alarms, counted by running the detector over each fold that it was fitted without."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Flags, Floats
from ...methods.relations.design import Design
from ...methods.relations.episode import OFF_DELAY
from ...methods.relations.loop import find_alarms
from ...methods.relations.settings import LONGEST_LAG
from ...methods.relations.state import Scratch, State
from .detector import Detector
from .series import Series

_SCALES = 0.1, 20.0
_BISECTIONS = 8


class Run:
    """A detector that goes through rows of all signals, and tells only its alarm."""

    def __init__(self, design: Design) -> None:
        self.design, self._state, self._scratch = design, State.allocate(design), Scratch.allocate(design)
        self._arrays = list(self._state.arrays().values())

    def alarms(self, rows: Floats) -> Flags:
        alarm = np.empty(len(rows), np.bool_)
        find_alarms(self.design, self._state, self._scratch, np.ascontiguousarray(rows), alarm)
        return alarm

    def warm_up(self, series: Series, start: int) -> None:
        """Fill its memory with the rows before this one."""
        self.alarms(series.raw[max(start - LONGEST_LAG, 0) : start])

    def snapshot(self) -> list[Floats]:
        return [array.copy() for array in self._arrays]

    def restore(self, snapshot: list[Floats]) -> None:
        for array, stored in zip(self._arrays, snapshot, strict=True):
            array[...] = stored


def count_alarms(alarm: Flags) -> int:
    return int(np.count_nonzero(np.diff(alarm.astype(int), prepend=0) == 1))


@dataclass(frozen=True, eq=False)
class CrossValidation:
    detector: Detector

    def alarms(self, scale: float) -> Flags:
        """For each logged row, at this scale of the limits."""
        parts = []
        for f, fold in enumerate(self.detector.series.folds):
            run = Run(self.detector.design(scale, without=f))
            run.warm_up(self.detector.series, fold.start)
            parts.append(run.alarms(self.detector.series.raw[fold]))
        return np.asarray(np.concatenate(parts)[self.detector.series.logged])

    def scale_for_count(self, wanted: float) -> tuple[float, float]:
        """The scale at which so many alarms are expected in a log as long as this, and the number expected.

        A log without alarms counts as half of one. Below that, the number is extrapolated: it is taken to
        fall exponentially with the scale, as it does between four alarms and none.
        """
        scale = self.least_scale(lambda alarm: expected_count(alarm) <= max(wanted, 0.5))
        found = expected_count(self.alarms(scale))
        if wanted >= 0.5 or found > 0.5:
            return scale, found
        lower = self.least_scale(lambda alarm: count_alarms(alarm) <= 4)
        per_decade = max(scale - lower, 0.1 * scale)  # From 4.5 to 0.5 is about one decade.
        return scale + per_decade * math.log10(0.5 / wanted), wanted

    def scale_for_share(self, wanted: float) -> float:
        """If no row may be in alarm, the limits are at least the usual ones."""
        scale = self.least_scale(lambda alarm: bool(alarm.mean() <= wanted))
        return scale if wanted * len(self.detector.series.logged) >= OFF_DELAY else max(scale, 1.0)

    def least_scale(self, is_quiet: Callable[[Flags], bool]) -> float:
        low, high = _SCALES
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            alarm = self.alarms(middle)
            # An alarm that never ends counts as only one.
            low, high = (low, middle) if is_quiet(alarm) and alarm.mean() < 0.2 else (middle, high)
        return high


def expected_count(alarm: Flags) -> float:
    """The mean of a Poisson rate, given this count and Jeffreys' prior."""
    return count_alarms(alarm) + 0.5
