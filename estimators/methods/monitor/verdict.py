"""From the filters' probabilities to one result."""

import math

from ...arrays import Floats
from ...core.network import NetworkState
from ...core.results import NO_CAUSE, Output
from ...kernels.algebra import largest
from ...kernels.compile import step
from ...kernels.simd import add, assign, fill, sum_squares
from .hypotheses import NO_CHANNEL, Bank
from .kinds import NOMINAL, RECOVERED, UNEXPLAINED
from .state import Filters, Scratch

# Probabilities of no attack at which the alarm rises and falls.
RISE = 0.01
FALL = 0.9
_OFF_DELAY = 10  # Samples above FALL before the alarm clears: a sine is no attack while it passes zero.
_LINGERING = 0.02  # The chance, while an alarm's cause has paused, that it is not over.
_CAUSE_HYSTERESIS = 1.25  # Odds in favour of the present cause, so that two alike do not alternate.
_NEGLIGIBLE = 1e-15


@step
def weigh_attacks(scratch: Scratch, factor: float, window_log_odds: float, window_alone: bool) -> float:
    """Multiply the odds on every attack by the IDS flag's factor, and raise them to the window's.

    Returns the probability of no attack without the window.
    """
    p, beliefs = scratch.probabilities, scratch.beliefs
    p_no_attack, attacks = p[NOMINAL] + p[RECOVERED], 0.0
    for f in range(UNEXPLAINED, len(p)):
        attacks += p[f]
    p_without_window = 1.0 if window_alone else float(p_no_attack / (p_no_attack + factor * attacks))
    left = min(p_without_window, 1.0 / (1.0 + math.exp(window_log_odds)))
    for f in range(len(p)):
        share, total = (left, p_no_attack) if f < UNEXPLAINED else (1.0 - left, attacks)
        beliefs[f] = share * p[f] / total if total > 0.0 else share * (f in (NOMINAL, UNEXPLAINED))
    return p_without_window


@step
def write_estimates(bank: Bank, filters: Filters, scratch: Scratch, out: Output, i: int) -> None:
    """The means and variances of the whole mixture."""
    n, q, probabilities = len(filters.P), bank.inputs, scratch.beliefs
    x, variance, nu, nu_variance = (
        out.x[i],
        out.x_variance[i],
        out.disturbance[i],
        out.disturbance_variance[i],
    )
    for row in (x, nu, nu_variance, out.sensor_bias[i], out.probabilities[i]):
        fill(row, 0.0)
    for f in range(len(probabilities)):
        p, channel = probabilities[f], bank.channel[f]
        out.probabilities[i, bank.hypothesis[f]] += p
        if p > _NEGLIGIBLE:
            add(x, p, filters.means[f, :n])
            if channel >= q:
                out.sensor_bias[i, channel - q] += p * filters.means[f, n]
            elif channel != NO_CHANNEL:
                nu[channel] += p * filters.means[f, n]

    for s in range(n):
        variance[s] = filters.P[s, s]
    for f in range(len(probabilities)):
        p, channel = probabilities[f], bank.channel[f]
        if p > _NEGLIGIBLE:
            own = scratch.energies
            sum_squares(own, filters.columns[f, : filters.ranks[f]])
            for s in range(n):
                variance[s] += p * ((filters.means[f, s] - x[s]) ** 2 + own[s])
                if bank.traits[f].switching:
                    variance[s] = max(
                        variance[s] + p * (scratch.switching_variances[s] - filters.P[s, s]), 0.0
                    )
            if 0 <= channel < q:
                nu_variance[channel] += p * ((filters.means[f, n] - nu[channel]) ** 2 + own[n])
    for j in range(q):
        nu_variance[j] += max(1.0 - out.probabilities[i, j + 1], 0.0) * nu[j] ** 2
        if bank.feed_through[j]:  # These filters hold ν(k), and a result has ν(k-1).
            nu[j], filters.lagged[j, 0] = filters.lagged[j, 0], nu[j]
            nu_variance[j], filters.lagged[j, 1] = filters.lagged[j, 1], nu_variance[j]


@step
def write_alarm(
    bank: Bank,
    filters: Filters,
    p_without_window: float,
    beliefs: Floats,
    modes: Floats,
    traffic: NetworkState,
    blocked: int,
    out: Output,
    i: int,
) -> None:
    """`blocked` is the channel under denial of service, or -1. Any other attack takes precedence."""
    hypotheses, first_mode = out.probabilities[i], out.probabilities.shape[1] - len(modes)
    p_no_attack = hypotheses[0] = beliefs[NOMINAL] + beliefs[RECOVERED]
    for j in range(len(modes) if beliefs[-1] > 0.0 else 0):  # Between two switches the plant is nominal.
        hypotheses[first_mode + j - 1 if j else 0] += beliefs[-1] * modes[j]
    if filters.alarm[0] and filters.cause[0] > 0 and hypotheses[0] < 0.5:
        attacks = 1.0 - hypotheses[0]
        scale = attacks / (attacks + (_CAUSE_HYSTERESIS - 1.0) * hypotheses[filters.cause[0]])
        assign(hypotheses[1:], scale, hypotheses[1:])
        hypotheses[filters.cause[0]] *= _CAUSE_HYSTERESIS
    for h in range(len(hypotheses)):
        hypotheses[h] = min(hypotheses[h], 1.0)

    if p_without_window < RISE or (filters.off_delay[0] > 0 and p_without_window <= FALL):
        filters.off_delay[0] = _OFF_DELAY
    else:
        filters.off_delay[0] = max(filters.off_delay[0] - 1, 0)
    filters.alarm[0] = filters.off_delay[0] > 0 or p_no_attack < RISE
    filters.cause_age[0] += 1.0
    if hypotheses[0] < 0.5 or (filters.alarm[0] and filters.cause[0] == 0):
        cause = filters.cause[0] = 1 + largest(hypotheses[1:])
        filters.cause_age[0] = filters.ages[-1] if first_mode <= cause < len(hypotheses) - 1 else 0.0
        for f in range(len(beliefs)):
            if bank.hypothesis[f] == cause and beliefs[f] > 0.0:
                filters.cause_age[0] += beliefs[f] / hypotheses[cause] * filters.ages[f]
    elif filters.alarm[0]:
        hypotheses[0] -= _LINGERING
        hypotheses[filters.cause[0]] += _LINGERING

    out.cause[i], out.age[i] = NO_CAUSE, 0.0
    if filters.alarm[0]:
        out.cause[i], out.age[i] = 1 + largest(hypotheses[1:]), filters.cause_age[0]
    elif blocked >= 0:
        out.cause[i], out.age[i] = (
            len(hypotheses) + (blocked >= bank.inputs),
            traffic.loss_ages[blocked] - 1.0,
        )


@step
def drifting_share(bank: Bank, beliefs: Floats, cause: int) -> float:
    """The share of a hypothesis's probability that its random walk holds."""
    total, drifting = _NEGLIGIBLE, 0.0
    for f in range(len(beliefs)):
        if bank.hypothesis[f] == cause:
            total += beliefs[f]
            drifting += beliefs[f] if bank.traits[f].persistent and not bank.traits[f].constant else 0.0
    return drifting / total
