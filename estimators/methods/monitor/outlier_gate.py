"""Predicts the readings, and withholds a lone outlier from the filters, so that a spike raises no alarm."""

import math

from ...arrays import Floats
from ...kernels.compile import step
from ...kernels.dynamics import Dynamics
from ...kernels.kalman_steps import Workspace, innovation_variance
from ...kernels.simd import assign, dot
from .hypotheses import Bank
from .state import Filters, Scratch, Sensors

OUTLIER = 5.0  # Deviations from what the likeliest filter expects.
_ERRATIC = 4.0  # An attack that multiplies a reading's variance by this accounts for its surprises.
# Withholding a reading adds one to the budget used, and each sample refills a little. Once the budget is
# spent, outliers reach the filters: frequent spikes are an attack.
_OUTLIER_BUDGET = 0.72
_BUDGET_REFILL = 0.05
_OUTLIER_AT_ONSET = 300.0  # How much likelier an outlier is when an attack begins than otherwise.


@step
def predict_readings(
    dynamics: Dynamics,
    bank: Bank,
    filters: Filters,
    leader: int,
    work: Workspace,
    scratch: Scratch,
    expected: Floats,
    variances: Floats,
) -> None:
    """What honest sensors would read, by the likeliest filter and before it takes this sample."""
    channel, mean, n = bank.channel[leader], filters.means[leader], len(filters.P)
    for j in range(len(expected)):
        output_effect = bank.output_effect[channel, j] if 0 <= channel < bank.inputs else 0.0
        expected[j] = dynamics.offset[j] + dot(dynamics.C[j], mean) + output_effect * mean[n]
        variances[j] = scratch.variances[j] = innovation_variance(dynamics, filters.P, j, work)
        for row in range(filters.ranks[leader]):
            column = filters.columns[leader, row]
            variances[j] += (dot(dynamics.C[j], column) + output_effect * column[n]) ** 2


@step
def gate_outliers(
    bank: Bank,
    filters: Filters,
    sensors: Sensors,
    leader: int,
    y: Floats,
    expected: Floats,
    variances: Floats,
    withholding: bool,
    scratch: Scratch,
) -> tuple[float, int]:
    """Copy the readings to `scratch.y`, with NaN for an outlier that is withheld.

    Returns the misfit of those withheld, and their number.
    """
    misfit, count = 0.0, 0
    for j in range(len(y)):
        scratch.y[j] = y[j]
        if math.isnan(y[j]):
            continue
        _note_repeats(sensors, j, y[j])
        surprise = (y[j] - expected[j]) ** 2 / variances[j]
        erratic = (
            bank.traits[leader].explains_outliers
            or bank.channel[leader] == bank.inputs + j
            or variances[j] > _ERRATIC * scratch.variances[j]
        )
        outlier = surprise > OUTLIER**2 and not erratic
        withhold = (
            withholding and outlier and sensors.withheld[j] == 0 and sensors.budget_used[j] < _OUTLIER_BUDGET
        )
        sensors.withheld[j] = 1.0 if withhold else 0.0
        sensors.budget_used[j] = max(sensors.budget_used[j] + sensors.withheld[j] - _BUDGET_REFILL, 0.0)
        if withhold:
            scratch.y[j] = math.nan
            misfit += surprise
            count += 1
    if count:
        _expect_onset(filters, misfit, scratch)
    return misfit, count


@step
def _expect_onset(filters: Filters, misfit: float, scratch: Scratch) -> None:
    """A withheld reading still makes an onset at this step likelier, and widens its prior."""
    for f in range(len(filters.log_p)):
        gain = scratch.fresh[f] * (_OUTLIER_AT_ONSET - 1.0)
        filters.log_p[f] += math.log1p(gain)
        filters.ages[f] += gain / (1.0 + gain) * (scratch.fresh_ages[f] - filters.ages[f])
        if scratch.driven[f]:
            column = filters.columns[f, filters.ranks[f] - 1]
            assign(column, math.sqrt(misfit) / OUTLIER, column)


@step
def _note_repeats(sensors: Sensors, j: int, reading: float) -> None:
    if reading == sensors.latest[j]:
        sensors.repeats[j] += 1.0
    else:
        sensors.runs[j] += 1.0 if sensors.repeats[j] > 0 else 0.0
        sensors.changes[j] += 1.0
        sensors.repeats[j] = 0.0
    sensors.latest[j] = reading
