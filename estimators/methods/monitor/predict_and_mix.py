"""From one sample to the next: the filters predict, and attacks begin, end and change their kind.

Every filter is mixed with one other: the likeliest of all (the leader), or the likeliest of its own channel
(`best`). That keeps the cost linear in the filters.
"""

import math

from ...arrays import Flags, Floats, Integers
from ...kernels.algebra import log_sum
from ...kernels.compile import step
from ...kernels.dynamics import Dynamics
from ...kernels.simd import add, add_product, assign, combine, sum_squares
from .hypotheses import NO_CHANNEL, Bank
from .kinds import NOMINAL, ONSET_SIZE, RECOVERED, UNEXPLAINED
from .state import Filters, Scratch, own_variance

_LOG_ENDING = math.log(1e-4)
_LOG_MOVING = math.log(1e-3)  # On top of an onset: the attack leaves one channel just as it takes another.
_LOG_CHANGE_OF_SIZE = math.log(7e-4)
_LOG_CHANGE_OF_KIND = math.log(1e-6)
VANISHED_PENALTY = 0.25  # Nats a step, on top of the penalty, for an attack that is known to be about zero.
_ESTABLISHED = 0.1  # The share of the penalty that is left while the alarm is for a clearly large step.
# Probability that flows into a filter is merged into its state only above this share of the filter's own.
# Otherwise the wide prior of a new attack would blur a filter that is doing well.
_LOG_SLIGHT = math.log(0.05)
_NEGLIGIBLE = 1e-5  # A variance, as a share of the plain filter's.


@step
def may_change(bank: Bank, channel: int, arrived: Flags, arriving: Flags) -> bool:
    """An attack on a command changes only with a packet. With feed-through that is the present packet."""
    if channel == NO_CHANNEL or channel >= bank.inputs:
        return True
    return bool(arriving[channel] if bank.feed_through[channel] else arrived[channel])


@step
def predict_filters(
    dynamics: Dynamics, bank: Bank, filters: Filters, arrived: Flags, arriving: Flags, scratch: Scratch
) -> None:
    n, moved = len(filters.P), scratch.moved
    for i in range(n):
        for j in range(n):
            scratch.A_columns[j, i] = dynamics.A[i, j]
    for f in range(len(bank.channel)):
        channel = bank.channel[f]
        white = bank.traits[f].white and may_change(bank, channel, arrived, arriving)
        for row in range(-1, filters.ranks[f]):
            v = filters.means[f] if row < 0 else filters.columns[f, row]
            combine(moved, v[:n], scratch.A_columns)
            if channel != NO_CHANNEL:
                add(moved, v[n], bank.state_effect[channel])
            if white:
                add(moved, -v[n], bank.onset_effect[channel])
            assign(v, 1.0, moved)
        add(filters.means[f], 1.0, dynamics.drift)
        filters.ages[f] += 1.0


@step
def mix_filters(
    bank: Bank, filters: Filters, leader: int, arrived: Flags, arriving: Flags, paused: bool, scratch: Scratch
) -> None:
    """Every attack pays a penalty in each step, unless `paused`.

    An attack of size zero fits as well as none. Without the penalty an alarm would clear slowly, and a
    slightly wrong model would raise one.
    """
    n, leading = len(filters.P), bank.channel[leader]
    rank, log_leader, leader_age = filters.ranks[leader], filters.log_p[leader], filters.ages[leader]
    can_leave = may_change(bank, leading, arrived, arriving)
    ended = scratch.source
    for row in range(rank + 1):
        assign(ended[row], 1.0, filters.means[leader] if row == rank else filters.columns[leader, row])
        if leading != NO_CHANNEL:
            add(ended[row], -ended[row, n], bank.onset_effect[leading])

    penalty = 0.0 if paused else bank.penalty * (_ESTABLISHED if _established(bank, filters, leader) else 1.0)
    _find_channel_leaders(bank, filters, scratch.channel_leaders)
    for i in range(n):
        scratch.precisions[i] = 1.0 / (filters.P[i, i] + bank.variance_floor[i])

    count = len(bank.channel) - bank.traits[-1].switching
    for turn in range(2 * count):  # Channel leaders go last, as the others read them.
        f = turn if turn < count else turn - count
        traits, channel = bank.traits[f], bank.channel[f]
        best = f if channel == NO_CHANNEL else scratch.channel_leaders[channel]
        if (best == f) != (turn >= count):
            continue
        free = may_change(bank, channel, arrived, arriving)
        own = filters.log_p[f]
        if traits.attack:
            own -= penalty + (VANISHED_PENALTY if not paused and _vanished(bank, filters, f) else 0.0)
        inflow = log_leader + _log_chance(bank, leader, f) if can_leave and free else -math.inf
        resized = filters.log_p[best] + _LOG_CHANGE_OF_SIZE if free and best != f else -math.inf
        goes_on = traits.persistent and resized > inflow
        inflow = resized if goes_on else inflow
        filters.log_p[f] = log_sum(own, inflow)
        fresh = math.exp(inflow - filters.log_p[f]) if inflow > own + _LOG_SLIGHT else 0.0

        if goes_on:
            scratch.fresh_ages[f] = filters.ages[best]
        elif (channel == leading and channel != NO_CHANNEL) or (
            filters.alarm[0] and UNEXPLAINED in (f, leader)
        ):
            scratch.fresh_ages[f] = leader_age
        else:
            scratch.fresh_ages[f] = 1.0 if channel != NO_CHANNEL and not bank.feed_through[channel] else 0.0
        filters.ages[f] += fresh * (scratch.fresh_ages[f] - filters.ages[f])
        if leader == UNEXPLAINED and channel != NO_CHANNEL and own > -math.inf and not goes_on:
            fresh = 0.0  # That leader's state follows bad data, so the filter keeps its own.
        scratch.fresh[f] = fresh
        mean = filters.means[best] if goes_on else ended[rank]
        columns = filters.columns[best, : filters.ranks[best]] if goes_on else ended[:rank]
        _merge(filters, f, fresh, mean, columns, scratch)

        drive = filters.drive_variances[f] * (1.0 + filters.missed[0])
        variance = (1.0 - fresh) * drive + fresh * (
            bank.onset_variance[f] + filters.drive_variances[best] * goes_on
        )
        filters.drive_variances[f] += fresh * (bank.drive_floor[f] - filters.drive_variances[f])
        scratch.driven[f] = channel != NO_CHANNEL and free and variance > 0.0
        if scratch.driven[f]:
            assign(filters.columns[f, filters.ranks[f]], math.sqrt(variance), bank.onset_effect[channel])
            filters.ranks[f] += 1
    filters.missed[0] = 0.0


@step
def _find_channel_leaders(bank: Bank, filters: Filters, channel_leaders: Integers) -> None:
    """Each channel's likeliest filter. A channel's filters are neighbours."""
    for f in range(1, len(bank.channel)):
        channel = bank.channel[f]
        if channel != NO_CHANNEL and (
            channel != bank.channel[f - 1] or filters.log_p[f] > filters.log_p[channel_leaders[channel]]
        ):
            channel_leaders[channel] = f


@step
def _established(bank: Bank, filters: Filters, f: int) -> bool:
    """Whether the alarm is for a step so large that no error of the model explains it."""
    n = len(filters.P)
    unit = max(bank.onset_variance[f] / ONSET_SIZE**2, own_variance(filters, f, n))
    return bool(filters.alarm[0] and bank.traits[f].constant and filters.means[f, n] ** 2 > 9.0 * unit)


@step
def _vanished(bank: Bank, filters: Filters, f: int) -> bool:
    """Whether, during an alarm, the attack is known to be about zero."""
    if not (filters.alarm[0] and bank.traits[f].persistent):
        return False
    n = len(filters.P)
    variance = own_variance(filters, f, n)
    known = variance < 0.25 * bank.onset_variance[f] / ONSET_SIZE**2
    return bool(known and filters.means[f, n] ** 2 < 4.0 * variance)


@step
def _log_chance(bank: Bank, leader: int, f: int) -> float:
    """Of going from the leader's hypothesis to filter f's in one step, with the leader's attack ended."""
    if f in (leader, NOMINAL):
        return -math.inf
    if f == RECOVERED:
        return -math.inf if leader == NOMINAL else _LOG_ENDING
    if bank.channel[f] == bank.channel[leader] and bank.channel[f] != NO_CHANNEL:
        return _LOG_CHANGE_OF_KIND
    elsewhere = bank.channel[f] != NO_CHANNEL and bank.channel[leader] != NO_CHANNEL
    return float(bank.log_onset + bank.log_share[f] + (_LOG_MOVING if elsewhere else 0.0))


@step
def _merge(filters: Filters, f: int, fresh: float, mean: Floats, columns: Floats, scratch: Scratch) -> None:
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
    filters.ranks[f] = _compress(pool[:count], filters.columns[f], scratch)


@step
def _compress(pool: Floats, columns: Floats, scratch: Scratch) -> int:
    """Fewer columns with nearly the same U Uᵀ, by a pivoted Cholesky factorisation. Returns how many.

    The first pivot is the attack, so its variance and all its covariances are kept exactly. Each further one
    is the state whose remaining variance is largest beside the plain filter's. One row is left free.
    """
    n, most = len(scratch.precisions), min(len(columns) - 1, len(pool))
    energies, shares = scratch.energies, scratch.shares[: len(pool)]
    for rank in range(most):
        sum_squares(energies, pool)
        pivot = n
        if rank > 0 or not energies[n] > 1e-280:
            best = _NEGLIGIBLE
            for i in range(n):
                share = energies[i] * scratch.precisions[i]
                if share > best:
                    pivot, best = i, share
            if pivot == n:
                return rank
        scale = 1.0 / math.sqrt(energies[pivot])
        for row in range(len(pool)):
            shares[row] = pool[row, pivot] * scale
        combine(columns[rank], shares, pool)
        add_product(pool, -1.0, shares, columns[rank])
    return most


@step
def promote_recovered(filters: Filters, probabilities: Floats) -> None:
    """Once `RECOVERED` is likely it replaces `NOMINAL`, and is free for the end of the next attack."""
    if probabilities[RECOVERED] > 0.9:
        assign(filters.means[NOMINAL], 1.0, filters.means[RECOVERED])
        for row in range(filters.ranks[RECOVERED]):
            assign(filters.columns[NOMINAL, row], 1.0, filters.columns[RECOVERED, row])
        filters.ranks[NOMINAL], filters.ranks[RECOVERED] = filters.ranks[RECOVERED], 0
        filters.log_p[NOMINAL] = log_sum(filters.log_p[NOMINAL], filters.log_p[RECOVERED])
        filters.log_p[RECOVERED] = -math.inf
