"""The calibrated alarm, for residuals that are neither Gaussian nor white."""

import math
from typing import NamedTuple

from ...arrays import Floats
from ...kernels.algebra import log_sum
from ...kernels.compile import kernel, step
from .hypotheses import QUIET, RECOVERED, UNEXPLAINED
from .settings import WindowSettings

_CEILING = 2.0  # The excess stops at this multiple of its limit, so an alarm ends soon after its cause.
# The excess is shown as log odds on an attack: those of the alarm at the limit, and rising this steeply.
_AT_THE_LIMIT = math.log(99.0)
_STEEPNESS = 12.0


class Window(NamedTuple):
    length: float
    usual: float
    limit: float  # Infinite without a window.
    alone: bool

    @staticmethod
    def of(settings: WindowSettings | None) -> "Window":
        if settings is None:
            return Window(1.0, 1.0, math.inf, False)
        return Window(float(settings.length), float(settings.usual), float(settings.limit), settings.alone)


@step
def slide(window: Window, excess: float, misfit: float) -> float:
    """The running mean after one more misfit for each reading, which is NaN if nothing was read."""
    if math.isnan(misfit):
        return excess
    return min(excess + (misfit - window.usual - excess) / window.length, _CEILING * window.limit)


@kernel
def alarm_share(window: Window, misfits: Floats) -> float:
    excess, count = 0.0, 0
    for misfit in misfits:
        excess = slide(window, excess, misfit)
        count += excess > window.limit
    return count / len(misfits)


@step
def window_log_odds(window: Window, excess: float) -> float:
    if window.limit == math.inf:
        return -math.inf
    return _AT_THE_LIMIT + _STEEPNESS * max(excess / window.limit - 1.0, -2.0)


@step
def rein_in(log_p: Floats, log_odds: float) -> None:
    """Hold the odds on an attack down to the window's, so that the filters stay fresh for a real one."""
    log_p[RECOVERED], attacks = -math.inf, -math.inf
    for f in range(UNEXPLAINED, len(log_p)):
        attacks = log_sum(attacks, log_p[f])
    if attacks - log_p[QUIET] > log_odds:
        log_p[QUIET] = attacks - log_odds
