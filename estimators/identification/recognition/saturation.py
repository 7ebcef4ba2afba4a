"""Commands that are logged as the controller asked, beyond what the actuator can do."""

import math

import numpy as np

from ...arrays import Floats, Integers
from .regression import Past

_LAGS = range(4)
_GAIN = 0.5  # The most that the limits may leave of some reading's error variance.
_TOLERANCE = 1.1  # By which they may predict worse than a free curve.
_AS_WELL = 1.01
_FEWEST_LEVELS = 5  # Of the command, within its limits and beyond each.


def find_limits(u: Floats, y: Floats, k: Integers) -> dict[int, list[float | None]]:
    """For such commands, [low, high] with None where the log shows no limit."""
    past = Past(u, y, k, 4)
    if not past.is_enough:
        return {}
    linear, found = past.regression(), {}
    for j, command in enumerate(u.T):
        levels = np.unique(command[past.rows])
        if len(levels) < 3 * _FEWEST_LEVELS:
            continue
        gains = linear.variances(_curve(past, command)) / linear.variances()
        if gains.min() < _TOLERANCE * _GAIN and (limits := _search(past, j, command, int(gains.argmin()))):
            found[j] = limits
    return found


def _curve(past: Past, command: Floats) -> Floats:
    """Regressors for any effect that is piecewise linear in the command."""
    low, high = np.quantile(command[past.rows], [0.01, 0.99])
    knots = np.linspace(low, high, 16)
    return past.lagged(np.maximum(command[:, None] - knots, 0) / command.std(), _LAGS)


def _search(past: Past, j: int, command: Floats, reading: int) -> list[float | None] | None:
    regression, levels = past.regression(without=j), np.unique(command[past.rows])

    def regressors(low: float, high: float) -> Floats:
        return past.lagged((command.clip(low, high) - command.mean()) / command.std(), _LAGS)

    def variance(ends: list[float]) -> float:
        counts = np.diff(np.searchsorted(levels, [-math.inf, *ends, math.inf]))
        if (counts < _FEWEST_LEVELS * np.isfinite([ends[0], 0, ends[1]])).any():
            return math.inf
        return float(regression.variances(regressors(*ends))[reading])

    def replaced(side: int, end: float) -> list[float]:
        return [end, ends[1]] if side == 0 else [ends[0], end]

    ends = np.quantile(levels, [0.3, 0.7]).tolist()
    reach = float(np.ptp(np.quantile(levels, [0.01, 0.99])))
    for _ in range(6):
        for side in (0, 1):
            tried = (ends[side] + np.linspace(-reach, reach, 21)).tolist()
            ends = min((replaced(side, end) for end in tried), key=variance)
        reach /= 3
    # No limit at all, or else the roundest one that does about as well.
    for side, unlimited in enumerate((-math.inf, math.inf)):
        digits = -math.ceil(math.log10(np.ptp(levels)))
        simpler = [unlimited, *(round(ends[side], digits + more) + 0.0 for more in range(5)), ends[side]]
        enough = _AS_WELL * variance(ends)
        ends = next(replaced(side, end) for end in simpler if variance(replaced(side, end)) <= enough)
    if not variance(ends) < _GAIN * variance([-math.inf, math.inf]):
        return None
    # A valve's curve only flattens, and some other reading may still follow the demand.
    free = np.hstack([regressors(*ends), regressors(-math.inf, math.inf), _curve(past, command)])
    if (regression.variances(regressors(*ends)) > _TOLERANCE * regression.variances(free)).any():
        return None
    return [end if math.isfinite(end) else None for end in ends]
