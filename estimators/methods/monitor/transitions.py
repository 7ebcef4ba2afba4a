"""From one sample to the next: the filters predict, and attacks begin, end and change their kind.

Every filter is mixed with the likeliest one, the leader, alone. That keeps the cost linear in the filters.
"""

import math

from ...arrays import Flags, Floats
from ...kernels.algebra import add, assign, fill, log_sum
from ...kernels.compile import step
from ...kernels.dynamics import Dynamics
from ...kernels.gaussian import Workspace, advance
from .bank import (
    NO_CHANNEL,
    NOISE,
    NONE,
    ONSET_SIZE,
    QUIET,
    RECOVERED,
    STEP,
    STUCK,
    SWITCHING,
    UNEXPLAINED,
    WANDER,
    Bank,
)
from .state import Filters, Scratch, own_variance

_LOG_ENDING = math.log(1e-4)
_LOG_CHANGE_OF_SIZE = math.log(7e-4)
_LOG_CHANGE_OF_KIND = math.log(1e-6)
FADING = 0.25  # Nats a step, on top of the handicap, for an attack that is known to be about zero.
_ESTABLISHED = 0.1  # The share of the handicap that is left for a step which no error of the model explains.
_NEGLIGIBLE = 1e-5  # A variance, as a share of the plain filter's.


@step
def may_change(bank: Bank, channel: int, arrived: Flags, arriving: Flags) -> bool:
    """An attack on a command changes only with a packet. With feed-through that is the present packet."""
    if channel == NO_CHANNEL or channel >= bank.inputs:
        return True
    return bool(arriving[channel] if bank.direct[channel] else arrived[channel])


@step
def predict_filters(
    dynamics: Dynamics, bank: Bank, filters: Filters, arrived: Flags, arriving: Flags, work: Workspace
) -> None:
    for f in range(len(bank.kind)):
        channel = bank.channel[f]
        white = bank.kind[f] in (NOISE, STUCK) and may_change(bank, channel, arrived, arriving)
        for row in range(-1, filters.ranks[f]):
            v = filters.means[f] if row < 0 else filters.columns[f, row]
            advance(dynamics.A, v, work)
            if 0 <= channel < bank.inputs:
                add(v, v[-1], bank.push[channel])
            if white:
                add(v, -v[-1], bank.entry[channel])
        add(filters.means[f], 1.0, dynamics.drift)
        filters.ages[f] += 1.0


@step
def mix_filters(
    bank: Bank,
    filters: Filters,
    leader: int,
    arrived: Flags,
    arriving: Flags,
    paused: bool,
    scratch: Scratch,
) -> None:
    """`paused` suspends the handicap."""
    leading = bank.channel[leader]
    rank, log_leader, leader_age = filters.ranks[leader], filters.log_p[leader], filters.ages[leader]
    can_leave = may_change(bank, leading, arrived, arriving)
    ended = scratch.source
    for row in range(rank + 1):
        assign(ended[row], 1.0, filters.means[leader] if row == rank else filters.columns[leader, row])
        if leading != NO_CHANNEL:
            add(ended[row], -ended[row, -1], bank.entry[leading])

    for turn in range(len(bank.kind)):
        f = (leader + 1 + turn) % len(bank.kind)  # The leader goes last: the others read its columns.
        kind, channel = bank.kind[f], bank.channel[f]
        if kind == SWITCHING:
            continue
        free = may_change(bank, channel, arrived, arriving)
        sibling = channel == leading and channel != NO_CHANNEL
        own = filters.log_p[f]
        if kind != NONE and not paused:
            own -= _handicap(bank, filters, f)
        inflow = log_leader + _log_chance(bank, leader, f) if can_leave and free else -math.inf
        filters.log_p[f] = log_sum(own, inflow)
        fresh = math.exp(inflow - filters.log_p[f]) if inflow > own - 30.0 else 0.0
        delay = 1.0 if channel != NO_CHANNEL and not bank.direct[channel] else 0.0
        same_attack = sibling or (filters.alarm[0] and UNEXPLAINED in (f, leader))
        scratch.fresh_ages[f] = leader_age if same_attack else delay
        filters.ages[f] += fresh * (scratch.fresh_ages[f] - filters.ages[f])
        if leader == UNEXPLAINED and channel != NO_CHANNEL and own > -math.inf:
            fresh = min(fresh, 1e-6)  # That leader's state follows bad data, so the filter keeps its own.
        scratch.fresh[f] = fresh

        if sibling and kind in (STEP, WANDER):  # The attack goes on from its present level.
            _merge(bank, filters, f, fresh, filters.means[leader], filters.columns[leader, :rank], scratch)
        else:
            _merge(bank, filters, f, fresh, ended[rank], ended[:rank], scratch)

        variance = (1.0 - fresh) * filters.drives[f] * (
            1.0 + filters.missed[0]
        ) + fresh * bank.onset_variance[f]
        filters.drives[f] += fresh * (bank.least_drive[f] - filters.drives[f])
        scratch.driven[f] = channel != NO_CHANNEL and free and variance > 0.0
        if scratch.driven[f]:
            assign(filters.columns[f, filters.ranks[f]], math.sqrt(variance), bank.entry[channel])
            filters.ranks[f] += 1
    filters.missed[0] = 0.0


@step
def _handicap(bank: Bank, filters: Filters, f: int) -> float:
    """What an attack must gain on `nominal` in each step, in nats, to be believed.

    An attack of size zero fits as well as none. Without this an alarm would clear slowly, and a slightly
    wrong model would raise one.
    """
    if filters.alarm[0] and bank.kind[f] in (STEP, WANDER):
        unit = bank.onset_variance[f] / ONSET_SIZE**2
        size, variance = filters.means[f, -1] ** 2, own_variance(filters, f, -1)
        if variance < 0.25 * unit and size < 4.0 * variance:
            return bank.handicap + FADING
        if bank.kind[f] == STEP and size > 9.0 * max(unit, variance):
            return bank.handicap * _ESTABLISHED
    return bank.handicap


@step
def _log_chance(bank: Bank, leader: int, f: int) -> float:
    """Of going from the leader's hypothesis to filter f's in one step."""
    if f in (leader, QUIET):
        return -math.inf
    if f == RECOVERED:
        return -math.inf if leader == QUIET else _LOG_ENDING
    if bank.channel[f] == bank.channel[leader] and bank.channel[f] != NO_CHANNEL:
        return _LOG_CHANGE_OF_SIZE if bank.kind[f] in (STEP, WANDER) else _LOG_CHANGE_OF_KIND
    return float(bank.log_onset + bank.log_share[f])


@step
def _merge(
    bank: Bank, filters: Filters, f: int, fresh: float, mean: Floats, columns: Floats, scratch: Scratch
) -> None:
    """Give filter f the first two moments of its mixture with another belief of weight `fresh`."""
    pool, count = scratch.pool, 0
    if fresh < 1.0:
        for row in range(filters.ranks[f]):
            assign(pool[count], math.sqrt(1.0 - fresh), filters.columns[f, row])
            count += 1
    if fresh > 0.0:
        for row in range(len(columns)):
            assign(pool[count], math.sqrt(fresh), columns[row])
            count += 1
        difference = pool[count]
        assign(difference, -1.0, mean)
        add(difference, 1.0, filters.means[f])
        assign(filters.means[f], 1.0, mean)
        add(filters.means[f], 1.0 - fresh, difference)
        assign(difference, math.sqrt(fresh * (1.0 - fresh)), difference)
        count += 1
    filters.ranks[f] = _compress(bank, filters.P, pool[:count], filters.columns[f], scratch.energies)


@step
def _compress(bank: Bank, P: Floats, pool: Floats, columns: Floats, energies: Floats) -> int:
    """Fewer columns with nearly the same U Uᵀ, by a pivoted Cholesky factorisation. Returns how many.

    The first pivot is the attack, so its variance and all its covariances are kept exactly. Each further one
    is the state whose remaining variance is largest beside the plain filter's. One row is left free.
    """
    n, most = len(P), min(len(columns) - 1, len(pool))
    for rank in range(most):
        fill(energies, 0.0)
        for row in range(len(pool)):
            for i in range(n + 1):
                energies[i] += pool[row, i] ** 2
        pivot = n
        if rank > 0 or not energies[n] > 1e-280:
            best = _NEGLIGIBLE
            for i in range(n):
                share = energies[i] / (P[i, i] + bank.yardstick[i])
                if share > best:
                    pivot, best = i, share
            if pivot == n:
                return rank
        column, scale = columns[rank], 1.0 / math.sqrt(energies[pivot])
        fill(column, 0.0)
        for row in range(len(pool)):
            add(column, pool[row, pivot] * scale, pool[row])
        for row in range(len(pool)):
            add(pool[row], -pool[row, pivot] * scale, column)
    return most


@step
def settle(filters: Filters, probabilities: Floats) -> None:
    """Once `RECOVERED` is believed it becomes the plain filter, and its place is free for the next ending."""
    if probabilities[RECOVERED] > 0.9:
        assign(filters.means[QUIET], 1.0, filters.means[RECOVERED])
        for row in range(filters.ranks[RECOVERED]):
            assign(filters.columns[QUIET, row], 1.0, filters.columns[RECOVERED, row])
        filters.ranks[QUIET], filters.ranks[RECOVERED] = filters.ranks[RECOVERED], 0
        filters.log_p[QUIET] = log_sum(filters.log_p[QUIET], filters.log_p[RECOVERED])
        filters.log_p[RECOVERED] = -math.inf
