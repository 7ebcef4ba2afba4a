"""Commands that the readings follow only after many steps."""

from typing import NamedTuple

import numpy as np
from scipy.signal import correlate

from ...arrays import Floats, Integers
from .regression import Past

_SHORTEST = 8  # Steps. The model's own lags cover less.
_LONGEST = 500
_FEWEST_CHANGES = 10
_PEAK = 0.1  # The least share of a reading's errors that the command's changes must explain at one lag.
_GAIN = 0.6  # The most that may be left of its error's variance.
_TOLERANCE = 1.05


class DeadTime(NamedTuple):
    command: int
    reading: int
    steps: int
    for_all: bool  # Whether no reading follows the command any sooner.


def find_dead_times(u: Floats, y: Floats, k: Integers) -> list[DeadTime]:
    past = Past(u, y, k, _SHORTEST)
    if not past.is_enough:
        return []
    errors = np.zeros(past.y.shape)
    errors[past.rows] = past.regression().errors
    span = slice(max(past.rows[0] - _LONGEST, 0), past.rows[-1] + 1)
    errors, longest = errors[span], min(_LONGEST, len(past.rows) // 10)
    found = []
    for j, command in enumerate(past.u.T):
        changes = np.append(0, np.diff(command) * (np.diff(k) == 1))[span]
        if np.count_nonzero(changes) < _FEWEST_CHANGES:
            continue
        products = correlate(errors, changes[:, None], method="fft")[len(changes) - 1 :][: longest + 1]
        shares = products**2 / ((changes @ changes) * (errors**2).sum(axis=0) + 1e-10)
        peaks = [
            int(lag)
            for lag, top in zip(shares.argmax(axis=0), shares.max(axis=0), strict=True)
            if top > _PEAK
        ]
        if late := [lag for lag in peaks if lag > _SHORTEST]:
            found += _confirmed(u, y, k, j, min(late))
    return found


def _confirmed(u: Floats, y: Floats, k: Integers, j: int, peak: int) -> list[DeadTime]:
    """If the command's values at about this lag predict some reading far better than its latest ones do."""
    first, last = max(peak - 12, 1), peak + 4
    past = Past(u, y, k, last)
    if not past.is_enough:
        return []
    regression = past.regression(without=j)

    def variances(*lags: int) -> Floats:
        return regression.variances(past.lagged(past.u[:, j], lags))

    best = variances(*range(5), *range(max(first, 5), last + 1))
    gains = best / variances(*range(5))
    i = int(gains.argmin())
    # A command takes one step to show in any case, so a dead time of d leaves the lags from d + 1.
    for steps in range(peak - 1, max(first - 2, _SHORTEST - 1), -1):
        enough = variances(*range(steps + 1, last + 1)) <= _TOLERANCE * best
        if gains[i] < _GAIN and enough[i]:
            judged = np.sum(np.nanstd(y, axis=0) > 0) == len(past.outputs)
            return [DeadTime(j, int(past.outputs[i]), steps, bool(judged and enough.all()))]
    return []
