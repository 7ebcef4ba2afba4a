"""The monitor's loop over samples."""

import math

from ...arrays import Floats
from ...core.network import Network, NetworkState, flag_evidence, watch_losses, weigh_flag
from ...core.results import NO_CAUSE, Output
from ...core.sample_batch import SampleBatch
from ...kernels.algebra import largest, normalise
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
from ...kernels.linearisation import NonlinearTerms, is_nonlinear, set_reading, set_step
from ...kernels.simd import assign, fill
from .ewma_alarm import EwmaAlarm, cap_attack_odds, update_ewma, window_log_odds
from .hypotheses import Bank
from .kinds import NOMINAL, UNEXPLAINED
from .likelihoods import correct_filter, inflated_likelihood, tabulate_correction, unexplained_likelihood
from .outlier_gate import gate_outliers, predict_readings
from .predict_and_mix import mix_filters, predict_filters, promote_recovered
from .state import Filters, Scratch, Sensors
from .switching import Switching, correct_switching, enter_switching, predict_switching
from .verdict import drifting_share, weigh_attacks, write_alarm, write_estimates

Design = tuple[NonlinearTerms, Dynamics, Bank, Floats, EwmaAlarm, Network]
Memory = tuple[Filters, Sensors, Switching, NetworkState, Workspace, Scratch]


@kernel
def run_monitor(
    design: Design, memory: Memory, batch: SampleBatch, out: Output, drifting: Floats, first: bool
) -> int:
    """For each sample in alarm, `drifting` gets the probability that its cause is a random walk."""
    nonlinear, dynamics, bank, limits, window, network = design
    filters, sensors, switching, traffic, work, scratch = memory
    u, has_modes = scratch.u, bank.traits[-1].switching
    for i in range(len(batch.y)):
        leader = largest(filters.log_p)
        if i > 0 or not first:
            arrived, arriving = batch.arrived[i], batch.arrived[i + 1]
            paused = filters.alarm[0] and _all_missing(batch.y[i])  # No alarm clears without readings.
            if has_modes:
                enter_switching(switching, bank, filters, leader, paused, scratch)
                flag = batch.ids[i if switching.lagged else i + 1]
                predict_switching(switching, batch.u[i], flag_evidence(network, flag))
            _estimate_applied_command(nonlinear, bank, filters, leader, batch.u[i], u)
            set_step(nonlinear, dynamics, filters.means[leader], filters.P, u)
            if is_nonlinear(nonlinear):
                _update_command_effects(dynamics.B, dynamics.drift, bank.state_effect, u, batch.u[i])
                for j in range(bank.inputs):
                    delayed = 0.0 if bank.feed_through[j] else 1.0
                    assign(bank.onset_effect[j], delayed, bank.state_effect[j, : len(limits)])
            predict_covariance(dynamics, filters.P, work)
            predict_filters(dynamics, bank, filters, arrived, arriving, scratch)
            if diverged(filters.means[leader], filters.P, limits):
                return i
            mix_filters(bank, filters, leader, arrived, arriving, paused, scratch)
        else:
            fill(scratch.fresh, 0.0)
            for f in range(len(scratch.driven)):
                scratch.driven[f] = False

        _estimate_applied_command(nonlinear, bank, filters, leader, batch.u[i + 1], u)
        set_reading(nonlinear, dynamics, filters.means[leader], u, work)
        if is_nonlinear(nonlinear):
            _update_command_effects(dynamics.D, dynamics.offset, bank.output_effect, u, batch.u[i + 1])
        expected, variances = out.expected[i], out.expected_variance[i]
        predict_readings(dynamics, bank, filters, leader, work, scratch, expected, variances)
        outlier_misfit, outlier_count = gate_outliers(
            bank, filters, sensors, leader, batch.y[i], expected, variances, not window.alone, scratch
        )
        _correct(dynamics, bank, filters, sensors, work, scratch)
        if has_modes and filters.log_p[-1] > -math.inf:
            filters.log_p[-1] += correct_switching(switching, filters, batch.u[i + 1], scratch)
            filters.log_p[-1] += 0.5 * log_determinant(work)
        _drop_lost_filters(filters, scratch)
        filters.window[0] = update_ewma(
            window, filters.window[0], scratch.misfits[NOMINAL] / scratch.freedoms[NOMINAL]
        )
        log_odds = window_log_odds(window, filters.window[0])
        if window.alone:
            cap_attack_odds(filters.log_p, log_odds)
        total = normalise(filters.log_p, scratch.probabilities)
        leader = largest(filters.log_p)
        if not math.isfinite(total) or diverged(filters.means[leader], filters.P, limits):
            return i
        out.misfit[i] = scratch.misfits[leader] + outlier_misfit
        out.freedom[i] = scratch.freedoms[leader] + outlier_count
        p_no_attack = weigh_attacks(
            scratch, weigh_flag(network, traffic, batch.ids[i + 1]), log_odds, window.alone
        )
        write_estimates(bank, filters, scratch, out, i)
        if has_modes and _overflowed(out.x_variance[i]):  # The modes have covariances of their own.
            return i
        blocked = watch_losses(network, traffic, batch.arrived[i + 1], batch.y[i])
        modes = switching.bank.probabilities
        write_alarm(bank, filters, p_no_attack, scratch.beliefs, modes, traffic, blocked, out, i)
        if out.cause[i] != NO_CAUSE:
            for c in range(len(traffic.blocked)):  # `run_sets` adds what the physics says.
                out.suspicion[i, c] = traffic.blocked[c]
            drifting[i] = drifting_share(bank, scratch.beliefs, out.cause[i])
        promote_recovered(filters, scratch.probabilities)
    return len(batch.y)


@step
def _estimate_applied_command(
    nonlinear: NonlinearTerms, bank: Bank, filters: Filters, leader: int, u: Floats, applied: Floats
) -> None:
    """The command about which a nonlinear plant is linearised: as the leader believes that it was applied."""
    assign(applied, 1.0, u)
    if is_nonlinear(nonlinear) and 0 <= bank.channel[leader] < bank.inputs and bank.traits[leader].persistent:
        applied[bank.channel[leader]] += filters.means[leader, len(filters.P)]


@step
def _update_command_effects(
    jacobian: Floats, constant: Floats, effects: Floats, applied: Floats, u: Floats
) -> None:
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
def _all_missing(y: Floats) -> bool:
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
    count = len(bank.channel) - bank.traits[-1].switching
    best, inflated = UNEXPLAINED + 1 + largest(filters.log_p[UNEXPLAINED + 1 : count]), -math.inf
    for f in range(count):
        log_likelihood = correct_filter(bank, filters, sensors, f, work, scratch)
        if f == best:
            inflated = inflated_likelihood(filters, log_likelihood, scratch.misfits[f], scratch.freedoms[f])
        filters.log_p[f] += 0.0 if f == UNEXPLAINED else log_likelihood
    filters.log_p[UNEXPLAINED] += max(unexplained, inflated)


@step
def _drop_lost_filters(filters: Filters, scratch: Scratch) -> None:
    """A filter that has no weight, or has overflowed, begins again from the leader at its next onset."""
    for f in range(len(filters.log_p)):
        if not (filters.log_p[f] > -math.inf and scratch.misfits[f] < math.inf):
            filters.log_p[f], filters.ranks[f] = -math.inf, 0
            fill(filters.means[f], 0.0)
