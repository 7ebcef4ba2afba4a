"""Which sets of channels are tried. A filter that has fallen behind is begun again with another set."""

import math

from ....arrays import Integers
from ....core.results import Output
from ....kernels.algebra import add_outer, copy_matrix, largest
from ....kernels.compile import step
from ....kernels.dynamics import Dynamics
from ....kernels.kalman_steps import advance
from ....kernels.simd import assign, fill
from ..hypotheses import NO_CHANNEL
from .state import OTHER_SETS, Scratch, Search, Sets, has_vanished

# A set begins at these log odds against the likeliest. It is given up if it is below them after its trial.
_LOG_BEHIND = -10.0
_LOG_ENDED = -5.0  # A set with one channel less begins here instead.
_TRIAL = 8  # Samples.
_SETTLING = 3  # Samples after an exchange of channels that count neither for the filter nor against it.
_REACH = 8  # Steps of the past for which an exchange puts the commands in doubt.
_FIRST_DRIVE = 0.02  # As a share of the variance at an onset.


@step
def size_of(channels: Integers) -> int:
    count = 0
    for slot in range(len(channels)):
        count += channels[slot] != NO_CHANNEL
    return count


@step
def slot_of(channels: Integers, channel: int) -> int:
    for slot in range(len(channels)):
        if channels[slot] == channel:
            return slot
    return -1


@step
def filter_of(sets: Sets, channel: int) -> int:
    """The filter whose set is this channel alone, or -1."""
    for f in range(0 if channel == NO_CHANNEL else len(sets.log_p)):
        channels = sets.channels[f]
        if sets.log_p[f] > -math.inf and size_of(channels) == 1 and slot_of(channels, channel) >= 0:
            return f
    return -1


@step
def _is_tried(sets: Sets, proposal: Integers) -> bool:
    for f in range(len(sets.log_p)):
        same = sets.log_p[f] > -math.inf and size_of(sets.channels[f]) == size_of(proposal)
        for slot in range(len(proposal)):
            same = same and slot_of(sets.channels[f], proposal[slot]) >= 0
        if same:
            return True
    return False


@step
def _free_filter(sets: Sets) -> int:
    for f in range(len(sets.log_p)):
        if sets.log_p[f] == -math.inf:
            return f
    return -1


@step
def _assign_slot(search: Search, sets: Sets, f: int, slot: int, channel: int) -> None:
    """Forget the slot's attack, and begin one of unknown size on the channel, if there is one."""
    P, s = sets.P[f], sets.means.shape[1] - sets.channels.shape[1] + slot
    for other in range(len(P)):
        P[s, other] = P[other, s] = 0.0
    sets.channels[f, slot], sets.means[f, s] = channel, 0.0
    P[s, s] = 0.0 if channel == NO_CHANNEL else search.onset_variance[channel]
    sets.drive_variances[f, slot] = _FIRST_DRIVE * P[s, s]


@step
def _begin_from_result(search: Search, sets: Sets, f: int, channel: int, out: Output, i: int) -> None:
    """Try one channel alone, from the bank's estimates."""
    n, q, P = out.x.shape[1], out.disturbance.shape[1], sets.P[f]
    for s in range(n):
        fill(P[s], 0.0)
        sets.means[f, s], P[s, s] = out.x[i, s], out.x_variance[i, s]
    for slot in range(sets.channels.shape[1]):
        _assign_slot(search, sets, f, slot, NO_CHANNEL if slot else channel)
    sets.means[f, n] = out.disturbance[i, channel] if channel < q else out.sensor_bias[i, channel - q]
    sets.log_p[f], sets.trial_ages[f] = _LOG_BEHIND, 0.0


@step
def _exchange_slot(
    search: Search, sets: Sets, f: int, slot: int, channel: int, dynamics: Dynamics, scratch: Scratch
) -> None:
    """Put another channel in a slot's place, with an attack that is as large and changes as fast.

    The state was estimated with the wrong channel, so it is in doubt wherever a command of the two moves it.
    """
    (n, q), old = dynamics.B.shape, sets.channels[f, slot]
    drive = max(sets.drive_variances[f, slot] / search.onset_variance[old], _FIRST_DRIVE)
    size = 1.0 + sets.means[f, n + slot] ** 2 / search.onset_variance[old] + _REACH * drive
    _assign_slot(search, sets, f, slot, channel)
    sets.P[f, n + slot, n + slot] *= size
    sets.drive_variances[f, slot] = drive * search.onset_variance[channel]
    sets.trial_ages[f] = -_SETTLING
    for command in (old, channel):
        fill(scratch.column, 0.0)
        for i in range(n if command < q else 0):
            scratch.column[i] = dynamics.B[i, command]
        for _ in range(_REACH if command < q else 0):
            add_outer(sets.P[f], size * search.onset_variance[command], scratch.column)
            advance(scratch.joint.A, scratch.column, scratch.work)


@step
def _propose(search: Search, sets: Sets, leader: int, adding: bool, proposal: Integers) -> int:
    """Write the next untried set that differs from the leader's in one slot. Returns the slot, or -1.

    The channels take turns. Unless `adding`, one of the set is left out, and any other takes a place in it.
    A channel whose attack has vanished does not wait for its turn.
    """
    count, slots, kind, own = len(search.onset_variance), len(proposal), int(adding), sets.channels[leader]
    for slot in range(0 if adding or size_of(own) < 2 else slots):
        for s in range(slots):
            proposal[s] = NO_CHANNEL if s == slot else own[s]
        if has_vanished(sets, leader, slot) and not _is_tried(sets, proposal):
            return slot
    for _ in range(count if adding else count * slots):
        channel, slot = sets.moves[kind] % count, sets.moves[kind] // count
        sets.moves[kind] = (sets.moves[kind] + 1) % (count * slots)
        if adding:
            slot = slot_of(own, NO_CHANNEL)
        if slot < 0 or (own[slot] == NO_CHANNEL) != adding or not sets.open[channel]:
            continue
        if slot_of(own, channel) not in (-1, slot):
            continue
        for s in range(slots):
            proposal[s] = own[s]
        proposal[slot] = NO_CHANNEL if own[slot] == channel else channel
        if size_of(proposal) > 0 and not _is_tried(sets, proposal):
            return int(slot)
    return -1


@step
def _begin_from_leader(
    search: Search, sets: Sets, f: int, leader: int, slot: int, dynamics: Dynamics, scratch: Scratch
) -> None:
    """Try the leader's set with the proposal's channel in one slot."""
    own = sets.channels[leader]
    assign(sets.means[f], 1.0, sets.means[leader])
    assign(sets.drive_variances[f], 1.0, sets.drive_variances[leader])
    copy_matrix(sets.P[f], sets.P[leader])
    for s in range(len(own)):
        sets.channels[f, s] = own[s]
    channel = scratch.proposal[slot]
    sets.log_p[f] = sets.log_p[leader] + (_LOG_ENDED if channel == NO_CHANNEL else _LOG_BEHIND)
    sets.trial_ages[f] = 0.0
    if own[slot] == NO_CHANNEL or channel == NO_CHANNEL:
        _assign_slot(search, sets, f, slot, channel)
    else:
        _exchange_slot(search, sets, f, slot, channel, dynamics, scratch)


@step
def renew_sets(
    search: Search,
    sets: Sets,
    blamed: int,
    rival: int,
    dynamics: Dynamics,
    scratch: Scratch,
    out: Output,
    i: int,
) -> None:
    """Give up the sets that have fallen behind, and try others in their filters.

    First come the leader's set with a further channel, so that they are running when its attack begins.
    Then the bank's channel alone and its `rival` alone, which is never given up. Then any other change.
    """
    leader, kept, larger = largest(sets.log_p), filter_of(sets, rival), 0
    own, first = sets.channels[leader], sets.log_p[leader] == -math.inf
    for f in range(len(sets.log_p)):
        if sets.log_p[f] < _LOG_BEHIND and sets.trial_ages[f] >= _TRIAL and f != kept:
            sets.log_p[f] = -math.inf
        larger += sets.log_p[f] > -math.inf and size_of(sets.channels[f]) > size_of(own)
    adding = not first
    for _ in range(len(sets.log_p) + 1):
        f = _free_filter(sets)
        if f < 0:
            return
        adding = adding and larger < len(sets.log_p) - OTHER_SETS
        single = blamed if filter_of(sets, blamed) < 0 and blamed != NO_CHANNEL else rival
        if not adding and single != NO_CHANNEL and filter_of(sets, single) < 0:
            _begin_from_result(search, sets, f, single, out, i)
            if first:
                sets.log_p[f] = 0.0
                return
            continue
        slot = _propose(search, sets, leader, adding, scratch.proposal)
        if slot >= 0:
            _begin_from_leader(search, sets, f, leader, slot, dynamics, scratch)
        elif not adding:
            return
        adding, larger = adding and slot >= 0, larger + 1
