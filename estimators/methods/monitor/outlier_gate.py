"""A first look at each reading, before the filters take it."""

import math

from ...arrays import Floats
from ...kernels.algebra import assign, dot
from ...kernels.compile import step
from ...kernels.dynamics import Dynamics
from ...kernels.kalman_steps import Workspace, innovation, innovation_variance
from .hypotheses import ANYTHING, NO_CHANNEL, SWITCHING, Bank
from .state import Filters, Scratch, Sensors

_WILD = 5.0  # Deviations from what the likeliest filter expects.
_ERRATIC = 4.0  # An attack that multiplies a reading's variance by this accounts for its surprises.
# Withholding a reading costs one, and each sample pays a little back, so that spikes which keep coming count.
_LARGEST_DEBT = 0.72
_REPAYMENT = 0.05
_WILD_AT_ONSET = 300.0  # How much likelier a wild reading is when something begins than otherwise.


@step
def screen(
    dynamics: Dynamics,
    bank: Bank,
    filters: Filters,
    sensors: Sensors,
    leader: int,
    y: Floats,
    withholding: bool,
    work: Workspace,
    scratch: Scratch,
) -> tuple[float, int]:
    """Copy the readings to `scratch.y`, withholding a wild one unless the one before it was wild too.

    Returns the misfit of those withheld, and their number.
    """
    channel, mean, n = bank.channel[leader], filters.means[leader], len(filters.P)
    misfit, count = 0.0, 0
    for j in range(len(y)):
        scratch.y[j] = y[j]
        if math.isnan(y[j]):
            continue
        _note_repeats(sensors, j, y[j])
        sight = 0.0 if channel == NO_CHANNEL else bank.sight[channel, j]
        variance = scratch.variances[j] = innovation_variance(dynamics, filters.P, j, work)
        for row in range(filters.ranks[leader]):
            column = filters.columns[leader, row]
            variance += (dot(dynamics.C[j], column) + sight * column[n]) ** 2
        surprise = (innovation(dynamics, mean, y, j) - sight * mean[n]) ** 2 / variance
        erratic = (
            bank.kind[leader] in (ANYTHING, SWITCHING)
            or channel == bank.inputs + j
            or variance > _ERRATIC * scratch.variances[j]
        )
        wild = surprise > _WILD**2 and not erratic
        withhold = withholding and wild and sensors.withheld[j] == 0 and sensors.debt[j] < _LARGEST_DEBT
        sensors.withheld[j] = 1.0 if withhold else 0.0
        sensors.debt[j] = max(sensors.debt[j] + sensors.withheld[j] - _REPAYMENT, 0.0)
        if withhold:
            scratch.y[j] = math.nan
            misfit += surprise
            count += 1
    if count:
        _expect_onset(filters, misfit, scratch)
    return misfit, count


@step
def _expect_onset(filters: Filters, misfit: float, scratch: Scratch) -> None:
    """A withheld reading still says that something may have begun here, and how large it would be."""
    for f in range(len(filters.log_p)):
        gain = scratch.fresh[f] * (_WILD_AT_ONSET - 1.0)
        filters.log_p[f] += math.log1p(gain)
        filters.ages[f] += gain / (1.0 + gain) * (scratch.fresh_ages[f] - filters.ages[f])
        if scratch.driven[f]:
            column = filters.columns[f, filters.ranks[f] - 1]
            assign(column, math.sqrt(misfit) / _WILD, column)


@step
def _note_repeats(sensors: Sensors, j: int, reading: float) -> None:
    if reading == sensors.latest[j]:
        sensors.repeats[j] += 1.0
    else:
        sensors.runs[j] += 1.0 if sensors.repeats[j] > 0 else 0.0
        sensors.changes[j] += 1.0
        sensors.repeats[j] = 0.0
    sensors.latest[j] = reading
