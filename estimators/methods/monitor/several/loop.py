"""The loop over the samples in alarm. It follows the bank's, and revises the results of that."""

import math

from ....arrays import Floats
from ....core.results import Output
from ....core.sample_batch import SampleBatch
from ....kernels.algebra import largest
from ....kernels.compile import inlined_step, kernel, step
from ....kernels.dynamics import Dynamics
from ....kernels.kalman_steps import diverged
from ....kernels.linearisation import NonlinearTerms, is_nonlinear, set_reading, set_step
from ....kernels.simd import assign, fill
from ..hypotheses import NO_CHANNEL
from ..outlier_gate import OUTLIER
from .filters import correct_set, expect_jump, expect_readings, predict_set, share_reading, share_step
from .proposals import renew_sets, slot_of
from .state import Scratch, Search, Sets
from .verdict import revise, suspect_by_bank

_FIRST_GUESS = 0.5  # The score of the furthest reading in the first sample of an alarm that is `unexplained`.
_LOG_HOPELESS = -50.0

Parts = tuple[NonlinearTerms, Dynamics, Search, Floats, Sets, Scratch]


@kernel
def run_sets(parts: Parts, batch: SampleBatch, out: Output, drifting: Floats, count: int) -> None:
    """Revise the first `count` results."""
    nonlinear, dynamics, search, limits, sets, scratch = parts
    q, unexplained = len(scratch.applied), out.probabilities.shape[1] - 1
    for i in range(count):
        cause = out.cause[i]
        if not 0 < cause <= unexplained:
            sets.running[0] = False
            continue
        leader = largest(sets.log_p)
        going_on = sets.running[0] and _take_sample(
            nonlinear, dynamics, search, limits, sets, batch, i, scratch
        )
        blamed = cause - 1 if cause <= len(search.onset_variance) else NO_CHANNEL
        rival = search.nearest_sensor[blamed] if 0 <= blamed < q else NO_CHANNEL
        if going_on:
            revise(search, sets, leader, rival, batch.y[i], drifting[i], scratch, out, i)
        else:
            _reset(sets, out.age[i])
            suspect_by_bank(out.probabilities[i], out.suspicion[i])
            if blamed == NO_CHANNEL:
                blamed = q + _furthest_reading(batch.y[i], out, i)
            if cause == unexplained:
                out.suspicion[i, blamed] = max(out.suspicion[i, blamed], _FIRST_GUESS)
        for c in range(len(sets.open)):  # A command can be attacked only in a packet that arrives.
            reached = c >= q or batch.arrived[i + 1, c] or (going_on and sets.open[c])
            sets.open[c] = reached and search.onset_variance[c] > 0.0
        renew_sets(search, sets, blamed, rival, dynamics, scratch, out, i)


@step
def _reset(sets: Sets, age: float) -> None:
    fill(sets.log_p, -math.inf)
    sets.running[0], sets.overruling[0], sets.age[0] = True, False, age
    sets.moves[0] = sets.moves[1] = 0
    sets.agreement[0] = sets.advantage[0] = sets.drifting[0] = sets.contradiction[0] = 0.0
    for j in range(len(sets.withheld)):
        sets.withheld[j] = False


@inlined_step
def _take_sample(
    nonlinear: NonlinearTerms,
    dynamics: Dynamics,
    search: Search,
    limits: Floats,
    sets: Sets,
    batch: SampleBatch,
    i: int,
    scratch: Scratch,
) -> bool:
    """Predict and correct every filter, on the linearisation at the likeliest. False if all are lost."""
    leader, n, arrived, arriving = largest(sets.log_p), len(limits), batch.arrived[i], batch.arrived[i + 1]
    _estimate_applied_command(nonlinear, sets, leader, batch.u[i], scratch.applied)
    set_step(nonlinear, dynamics, sets.means[leader], sets.P[leader], scratch.applied)
    share_step(dynamics, batch.u[i], scratch)
    for f in range(len(sets.log_p)):
        if sets.log_p[f] > -math.inf:
            predict_set(dynamics, search, sets, f, arrived, arriving, scratch)

    _estimate_applied_command(nonlinear, sets, leader, batch.u[i + 1], scratch.applied)
    set_reading(nonlinear, dynamics, sets.means[leader, :n], scratch.applied, scratch.work)
    share_reading(dynamics, batch.u[i + 1], scratch)
    for f in range(len(sets.log_p)):
        if sets.log_p[f] > -math.inf:
            expect_readings(dynamics, sets, f, scratch)
    surprise = _gate_outliers(sets, leader, batch.y[i], scratch)
    for f in range(len(sets.log_p)):
        if sets.log_p[f] > -math.inf:
            if surprise > 0.0:
                expect_jump(dynamics, search, sets, f, surprise / OUTLIER**2, scratch)
            scratch.likelihoods[f] = correct_set(dynamics, search, sets, f, arrived, arriving, scratch)
            if not math.isfinite(scratch.likelihoods[f]) or diverged(sets.means[f], sets.P[f], limits):
                sets.log_p[f] = -math.inf
    _weigh_sets(sets, scratch.likelihoods)
    sets.age[0] += 1.0
    return bool(sets.log_p[largest(sets.log_p)] == 0.0)


@step
def _weigh_sets(sets: Sets, likelihoods: Floats) -> None:
    """Add the sample's evidence. A filter that is still settling keeps its odds against the likeliest."""
    top = -math.inf
    for f in range(len(sets.log_p)):
        if sets.log_p[f] > -math.inf and sets.trial_ages[f] >= 0.0:
            sets.log_p[f] += likelihoods[f]
            top = max(top, sets.log_p[f])
    for f in range(len(sets.log_p)):
        if sets.log_p[f] > -math.inf and sets.trial_ages[f] >= 0.0:
            sets.log_p[f] = max(sets.log_p[f] - top, _LOG_HOPELESS)
        sets.trial_ages[f] += 1.0


@step
def _estimate_applied_command(
    nonlinear: NonlinearTerms, sets: Sets, leader: int, u: Floats, applied: Floats
) -> None:
    assign(applied, 1.0, u)
    slots = sets.channels.shape[1]
    for slot in range(slots if is_nonlinear(nonlinear) else 0):
        channel = sets.channels[leader, slot]
        if 0 <= channel < len(u):
            applied[channel] += sets.means[leader, slot - slots]


@step
def _gate_outliers(sets: Sets, leader: int, y: Floats, scratch: Scratch) -> float:
    """Withhold an outlier of a trusted sensor, unless the one before was too. Returns their misfit."""
    total = 0.0
    for j in range(len(y)):
        scratch.y[j] = y[j]
        if math.isnan(y[j]):
            continue
        misfit = (y[j] - scratch.expected[leader, j]) ** 2 / scratch.expected_variance[leader, j]
        outlier = misfit > OUTLIER**2 and slot_of(sets.channels[leader], len(scratch.applied) + j) < 0
        if outlier and not sets.withheld[j]:
            scratch.y[j] = math.nan
            total += misfit
        sets.withheld[j] = outlier
    return total


@step
def _furthest_reading(y: Floats, out: Output, i: int) -> int:
    """The output that is the most deviations from its prediction."""
    furthest, most = 0, 0.0
    for j in range(len(y)):
        misfit = (y[j] - out.expected[i, j]) ** 2 / out.expected_variance[i, j]
        if misfit > most:
            furthest, most = j, misfit
    return furthest
