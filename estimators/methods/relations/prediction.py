"""The history of the signals, and each relation's error over it."""

import math

from ...arrays import Floats
from ...kernels.compile import routine, step
from .design import NO_OWN_PAST, Design, Profiles
from .settings import LONGEST_LAG
from .state import History, Scratch

FARTHEST = 1e6  # Spreads from the mean. A value beyond is taken as this, which breaks any check.
_OWN_CHANGE = 0.4


@step
def shift(lags: Floats) -> None:
    """Make every entry one row older. The newest stays as it was."""
    for lag in range(len(lags) - 1, 0, -1):
        lags[lag] = lags[lag - 1]


@step
def accumulate(sums: Floats, lags: Floats) -> None:
    for c in range(len(lags)):
        for lag in range(lags.shape[1]):
            sums[c, lag + 1] = sums[c, lag] + lags[c, lag]


@step
def mean_over(sums: Floats, c: int, first: int, last: int) -> float:
    return float((sums[c, last + 1] - sums[c, first]) / (last + 1 - first))


@step
def remember(profiles: Profiles, history: History, c: int, value: float) -> None:
    """Take the next value of signal c, or NaN."""
    shift(history.values[c])
    shift(history.bounds[c])
    if math.isnan(value):
        history.absent[c] += 1.0
        overdue = history.absent[c] if history.absent[c] >= profiles.interval[c] else 0.0
        bound = min(overdue * profiles.step[c], profiles.high[c] - profiles.low[c])
        history.bounds[c, 0] = bound / profiles.spread[c]
        return
    # Equipment that is off, or a sensor at the end of its scale, may rest for any time.
    resting = value == 0.0 or value == profiles.low[c] or value == profiles.high[c]
    history.repeats[c] = history.repeats[c] + 1.0 if value == history.latest[c] and not resting else 0.0
    history.latest[c], history.absent[c], history.bounds[c, 0] = value, 0.0, 0.0
    history.values[c, 0] = min(max((value - profiles.mean[c]) / profiles.spread[c], -FARTHEST), FARTHEST)


@step
def _outside(profiles: Profiles, c: int, scaled: float) -> float:
    """The signed distance from the range that was fitted."""
    value = profiles.mean[c] + scaled * profiles.spread[c]
    return float(
        (max(value - profiles.high[c], 0.0) + min(value - profiles.low[c], 0.0)) / profiles.spread[c]
    )


@routine
def find_errors(design: Design, history: History, scratch: Scratch) -> None:
    """A relation is not trusted outside the fitted range, so what it predicts from there is forgiven."""
    terms, profiles = design.terms, design.profiles
    accumulate(scratch.value_sums, history.values)
    accumulate(scratch.bound_sums, history.bounds)
    for c in range(len(scratch.jump)):
        scratch.jump[c], scratch.expected[c], scratch.expected_variance[c] = 0.0, math.nan, math.inf
    for r in range(len(design.target)):
        target, horizon = design.target[r], design.horizon[r]
        error, unknown, extrapolated, own_gain = -design.constant[r], 0.0, 0.0, 0.0
        for t in range(terms.start[r], terms.start[r + 1]):
            c, first, last, weight = terms.signal[t], terms.first[t], terms.last[t], terms.weight[t]
            value = mean_over(scratch.value_sums, c, first, last)
            error += weight * value
            if c != target or first > 0:
                unknown += abs(weight) * mean_over(scratch.bound_sums, c, first, last)
            if c == target:
                own_gain += weight
            else:
                extrapolated += weight * _outside(profiles, c, value)
        variance = design.deviation[r] ** 2 + unknown**2
        if variance < scratch.expected_variance[target]:
            scratch.expected[target] = history.values[target, 0] - error
            scratch.expected_variance[target] = variance
        if history.absent[target] > 0.0:
            scratch.first.errors[r] = math.nan
            continue
        if horizon != NO_OWN_PAST:
            earlier = mean_over(scratch.value_sums, target, horizon, min(horizon + horizon // 3, LONGEST_LAG))
            extrapolated += own_gain * _outside(profiles, target, earlier)
        excess = math.copysign(max(abs(error) - unknown - abs(extrapolated), 0.0), error)
        scratch.first.errors[r], scratch.first.unknown[r], scratch.excess[r] = error, unknown, excess
        if horizon == 1 and max(excess / design.clear[r, 0], -excess / design.clear[r, 1]) > 1.0:
            change = history.values[target, 0] - history.values[target, 1]
            if change / excess > _OWN_CHANGE:  # Else it was the prediction that jumped.
                scratch.jump[target] = excess
