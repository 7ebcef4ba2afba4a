"""The alarm that the `window` setting describes: a limit on an exponentially weighted mean of the misfit.

`fit` calibrates it, for residuals that are neither Gaussian nor white.
"""

import math
from typing import NamedTuple

from ...arrays import Floats
from ...kernels.algebra import log_sum
from ...kernels.compile import kernel, step
from .kinds import NOMINAL, RECOVERED, UNEXPLAINED
from .settings import WindowSettings

_CEILING = 2.0  # The excess stops at this multiple of its limit, so an alarm ends soon after its cause.
# The excess becomes log odds on an attack: 99 to 1 at the limit, with this slope for each multiple of it.
_AT_THE_LIMIT = math.log(99.0)
_STEEPNESS = 12.0


class EwmaAlarm(NamedTuple):
    length: float
    usual: float
    limit: float  # Infinite without a window.
    alone: bool

    @staticmethod
    def of(settings: WindowSettings | None) -> "EwmaAlarm":
        if settings is None:
            return EwmaAlarm(1.0, 1.0, math.inf, False)
        return EwmaAlarm(float(settings.length), float(settings.usual), float(settings.limit), settings.alone)


@step
def update_ewma(window: EwmaAlarm, excess: float, misfit: float) -> float:
    """The running mean after one more misfit for each reading, which is NaN if nothing was read."""
    if math.isnan(misfit):
        return excess
    return min(excess + (misfit - window.usual - excess) / window.length, _CEILING * window.limit)


@kernel
def alarm_share(window: EwmaAlarm, misfits: Floats) -> float:
    excess, count = 0.0, 0
    for misfit in misfits:
        excess = update_ewma(window, excess, misfit)
        count += excess > window.limit
    return count / len(misfits)


@step
def window_log_odds(window: EwmaAlarm, excess: float) -> float:
    if window.limit == math.inf:
        return -math.inf
    return _AT_THE_LIMIT + _STEEPNESS * max(excess / window.limit - 1.0, -2.0)


@step
def cap_attack_odds(log_p: Floats, log_odds: float) -> None:
    """Cap the odds on an attack at the window's, so that model error does not lock in a wrong cause."""
    log_p[RECOVERED], attacks = -math.inf, -math.inf
    for f in range(UNEXPLAINED, len(log_p)):
        attacks = log_sum(attacks, log_p[f])
    if attacks - log_p[NOMINAL] > log_odds:
        log_p[NOMINAL] = attacks - log_odds
