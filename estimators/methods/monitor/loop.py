"""The monitor's loop over samples."""

import math

from ...arrays import Floats
from ...core.results import Output
from ...core.sample_batch import Block
from ...kernels.algebra import assign, fill, largest, normalise
from ...kernels.compile import inlined_step, kernel, step
from ...kernels.dynamics import Dynamics
from ...kernels.kalman_steps import (
    Workspace,
    correct_covariance,
    diverged,
    log_determinant,
    predict_covariance,
    select,
    whiten_reading,
)
from ...kernels.linearisation import Curve, is_curved, set_reading, set_step
from ...kernels.packed import Packed, unpack
from .ewma_alarm import Window, rein_in, slide, window_log_odds
from .hypotheses import NOISE, QUIET, SWITCHING, UNEXPLAINED, Bank
from .likelihoods import correct_filter, strained_likelihood, tabulate_correction, unexplained_likelihood
from .network import Network, Traffic, flag_evidence, watch_losses, weigh_flag
from .outlier_gate import screen
from .predict_and_mix import mix_filters, predict_filters, settle
from .state import Filters, Scratch, Sensors
from .switching import Switching, correct_switching, enter_switching, predict_switching
from .verdict import weigh_attacks, write_alarm, write_estimates

Parts = tuple[
    Curve, Dynamics, Bank, Floats, Filters, Sensors, Switching, Window, Network, Traffic, Workspace, Scratch
]


@kernel
def run_monitor(packed: Packed[Parts], block: Block, out: Output, first: bool) -> int:
    parts = unpack(packed)
    curve, dynamics, bank, limits, filters, sensors, switching, window, network, traffic, work, scratch = (
        parts
    )
    u, has_modes = scratch.u, bank.kind[-1] == SWITCHING
    for i in range(len(block.y)):
        leader = largest(filters.log_p)
        if i > 0 or not first:
            arrived, arriving = block.arrived[i], block.arrived[i + 1]
            paused = filters.alarm[0] and _nothing_in(block.y[i])  # An alarm must not fade unobserved.
            if has_modes:
                enter_switching(switching, bank, filters, leader, paused, scratch)
                flag = block.ids[i if switching.lagged else i + 1]
                predict_switching(switching, block.u[i], flag_evidence(network, flag))
            _believe_applied(curve, bank, filters, leader, block.u[i], u)
            set_step(curve, dynamics, filters.means[leader], filters.P, u)
            if is_curved(curve):
                _follow(dynamics.B, dynamics.drift, bank.push, u, block.u[i])
                for j in range(bank.inputs):
                    assign(bank.entry[j], 0.0 if bank.direct[j] else 1.0, bank.push[j, : len(limits)])
            predict_covariance(dynamics, filters.P, work)
            predict_filters(dynamics, bank, filters, arrived, arriving, scratch)
            if diverged(filters.means[leader], filters.P, limits):
                return i
            mix_filters(bank, filters, leader, arrived, arriving, paused, scratch)
        else:
            fill(scratch.fresh, 0.0)
            for f in range(len(scratch.driven)):
                scratch.driven[f] = False

        _believe_applied(curve, bank, filters, leader, block.u[i + 1], u)
        set_reading(curve, dynamics, filters.means[leader], u, work)
        if is_curved(curve):
            _follow(dynamics.D, dynamics.offset, bank.sight, u, block.u[i + 1])
        wild_misfit, wild_count = screen(
            dynamics, bank, filters, sensors, leader, block.y[i], not window.alone, work, scratch
        )
        _correct(dynamics, bank, filters, sensors, work, scratch)
        if has_modes and filters.log_p[-1] > -math.inf:
            filters.log_p[-1] += correct_switching(switching, filters, block.u[i + 1], scratch)
            filters.log_p[-1] += 0.5 * log_determinant(work)
        _drop_lost_filters(filters, scratch)
        filters.window[0] = slide(window, filters.window[0], scratch.misfits[QUIET] / scratch.freedoms[QUIET])
        log_odds = window_log_odds(window, filters.window[0])
        if window.alone:
            rein_in(filters.log_p, log_odds)
        total = normalise(filters.log_p, scratch.probabilities)
        leader = largest(filters.log_p)
        if not math.isfinite(total) or diverged(filters.means[leader], filters.P, limits):
            return i
        out.misfit[i] = scratch.misfits[leader] + wild_misfit
        out.freedom[i] = scratch.freedoms[leader] + wild_count
        calm = weigh_attacks(scratch, weigh_flag(network, traffic, block.ids[i + 1]), log_odds, window.alone)
        write_estimates(bank, filters, scratch, out, i)
        if has_modes and _overflowed(out.x_variance[i]):  # The modes have covariances of their own.
            return i
        blocked = watch_losses(network, traffic, block.arrived[i + 1], block.y[i])
        write_alarm(
            bank,
            filters,
            calm,
            scratch.beliefs,
            switching.bank.probabilities,
            traffic,
            blocked,
            out,
            i,
        )
        settle(filters, scratch.probabilities)
    return len(block.y)


@step
def _believe_applied(
    curve: Curve, bank: Bank, filters: Filters, leader: int, u: Floats, applied: Floats
) -> None:
    """The command about which a nonlinear plant is linearised: as the leader believes that it was applied."""
    assign(applied, 1.0, u)
    if is_curved(curve) and 0 <= bank.channel[leader] < bank.inputs and bank.kind[leader] != NOISE:
        applied[bank.channel[leader]] += filters.means[leader, len(filters.P)]


@step
def _follow(jacobian: Floats, constant: Floats, effects: Floats, applied: Floats, u: Floats) -> None:
    """Take the commands' effects from a new linearisation, and its constant term back to no attack."""
    for j in range(len(u)):
        for i in range(len(constant)):
            effects[j, i] = jacobian[i, j]
            constant[i] -= jacobian[i, j] * (applied[j] - u[j])


@step
def _overflowed(values: Floats) -> bool:
    total = 0.0
    for value in values:
        total += value
    return not math.isfinite(total)


@step
def _nothing_in(y: Floats) -> bool:
    count = 0
    for reading in y:
        count += math.isnan(reading)
    return count == len(y)


@inlined_step
def _correct(
    dynamics: Dynamics, bank: Bank, filters: Filters, sensors: Sensors, work: Workspace, scratch: Scratch
) -> None:
    select(dynamics, scratch.y, work)
    correct_covariance(filters.P, work)
    unexplained = unexplained_likelihood(dynamics, filters, sensors, work, scratch)
    whiten_reading(dynamics, scratch.y, work)
    tabulate_correction(bank, work, scratch)
    count = len(bank.kind) - (bank.kind[-1] == SWITCHING)
    best, strained = UNEXPLAINED + 1 + largest(filters.log_p[UNEXPLAINED + 1 : count]), -math.inf
    for f in range(count):
        log_likelihood = correct_filter(bank, filters, sensors, f, work, scratch)
        if f == best:
            strained = strained_likelihood(filters, log_likelihood, scratch.misfits[f], scratch.freedoms[f])
        filters.log_p[f] += 0.0 if f == UNEXPLAINED else log_likelihood
    filters.log_p[UNEXPLAINED] += max(unexplained, strained)


@step
def _drop_lost_filters(filters: Filters, scratch: Scratch) -> None:
    """A filter that has no weight, or has overflowed, begins again from the leader at its next onset."""
    for f in range(len(filters.log_p)):
        if not (filters.log_p[f] > -math.inf and scratch.misfits[f] < math.inf):
            filters.log_p[f], filters.ranks[f] = -math.inf, 0
            fill(filters.means[f], 0.0)
