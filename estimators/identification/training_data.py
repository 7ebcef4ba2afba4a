"""A log as identification takes it, and its time grid."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..errors import FitError


@dataclass(frozen=True, eq=False)
class Record:
    """One row a sample. NaN is a missing reading in `y`, and a held or lost command in `u`."""

    inputs: list[str]
    outputs: list[str]
    u: Floats
    y: Floats
    seconds: Floats | None = None
    k: Integers | None = None
    units: dict[str, str] = field(default_factory=dict)

    def period(self) -> float | None:
        """The usual time step, as the shortest number that its jitter allows. None without times."""
        if self.seconds is None:
            return None
        steps = np.diff(self.seconds) / (1 if self.k is None else np.maximum(np.diff(self.k), 1))
        if not (steps > 0).any():
            raise FitError("every row has the same time; state the period, and leave the time column out")
        median = np.median(steps[steps > 0])
        usual = steps[np.abs(steps - median) <= 0.5 * median]
        mean = float(usual.mean() if usual.size else median)
        slack = 1e-9 * mean + (0.01 * mean if np.ptp(usual) > 1e-6 * mean else 0) if usual.size else 0
        return next(
            short for digits in range(17) if abs((short := float(f"{mean:.{digits}e}")) - mean) <= slack
        )

    def advances(self, period: float) -> Floats:
        """Steps from each row to the next, by the rule that replay uses."""
        if self.k is not None:
            return np.diff(self.k).astype(np.float64)
        if self.seconds is None:
            return np.ones(len(self.y) - 1)
        return np.asarray(np.diff(self.seconds) / period)

    def follows(self, period: float) -> Flags:
        """Which rows come one step after the row before."""
        return np.append(False, self.advances(period) < 1.5)
