"""The Kalman filter of one set of channels."""

import math

from ....arrays import Flags, Floats
from ....kernels.algebra import add_outer
from ....kernels.compile import step
from ....kernels.dynamics import Dynamics
from ....kernels.kalman_steps import correct, correct_column, innovation_variance, log_determinant, predict
from ....kernels.simd import add, assign, dot, fill
from ..hypotheses import NO_CHANNEL
from .state import Scratch, Search, Sets, has_vanished

_LEARNING_RATE = 0.1
_FASTEST_GROWTH = 25.0
_VANISHED_PENALTY = 0.15  # Nats a step, on top of the penalty, for an attack that may well be zero.
_ESTABLISHED = 0.1  # The share of the penalty that any other attack pays.
_WIDEST = 1e8  # Times the variance at an onset. Beyond it, rounding would swamp the covariance.
_LEAST_DRIVE = 1e-4  # As a share of the variance at an onset.
_JUMP_PRICE = 5.0  # Nats, and the logarithm of the misfit that the jump takes away.


@step
def share_step(dynamics: Dynamics, u: Floats, scratch: Scratch) -> None:
    """The part of the joint step that is the same for every set."""
    joint = scratch.joint
    for i in range(len(dynamics.A)):
        assign(joint.A[i], 1.0, dynamics.A[i])
        assign(joint.Q[i], 1.0, dynamics.Q[i])
        joint.drift[i] = dynamics.drift[i]
        for j in range(len(u)):
            joint.drift[i] -= dynamics.B[i, j] * (scratch.applied[j] - u[j])


@step
def share_reading(dynamics: Dynamics, u: Floats, scratch: Scratch) -> None:
    """The part of the joint reading that is the same for every set."""
    joint = scratch.joint
    for i in range(len(dynamics.C)):
        assign(joint.C[i], 1.0, dynamics.C[i])
        joint.offset[i] = dynamics.offset[i]
        for j in range(len(u)):
            joint.offset[i] -= dynamics.D[i, j] * (scratch.applied[j] - u[j])


@step
def _may_change(search: Search, channel: int, arrived: Flags, arriving: Flags) -> bool:
    if channel == NO_CHANNEL or channel >= len(arrived):
        return channel != NO_CHANNEL
    return bool(arriving[channel] if search.feed_through[channel] else arrived[channel])


@step
def _set_change(dynamics: Dynamics, search: Search, channel: int, slot: int, column: Floats) -> None:
    """How a change of a slot's attack enters the predicted [x; a]."""
    n = len(dynamics.A)
    fill(column, 0.0)
    column[n + slot] = 1.0
    for i in range(0 if search.feed_through[channel] else n):
        column[i] = dynamics.B[i, channel]


@step
def predict_set(
    dynamics: Dynamics, search: Search, sets: Sets, f: int, arrived: Flags, arriving: Flags, scratch: Scratch
) -> None:
    (n, q), channels = dynamics.B.shape, sets.channels[f]
    for slot in range(len(channels)):
        for i in range(n):
            scratch.joint.A[i, n + slot] = dynamics.B[i, channels[slot]] if 0 <= channels[slot] < q else 0.0
    predict(scratch.joint, sets.means[f], sets.P[f], scratch.work)
    for slot in range(len(channels)):
        if _may_change(search, channels[slot], arrived, arriving):
            _set_change(dynamics, search, channels[slot], slot, scratch.column)
            add_outer(sets.P[f], sets.drive_variances[f, slot], scratch.column)


@step
def expect_jump(
    dynamics: Dynamics, search: Search, sets: Sets, f: int, size: float, scratch: Scratch
) -> None:
    """A withheld reading may come from a jump on a command, which later samples could not date."""
    for slot in range(sets.channels.shape[1]):
        channel = sets.channels[f, slot]
        if 0 <= channel < len(scratch.applied):
            _set_change(dynamics, search, channel, slot, scratch.column)
            add_outer(sets.P[f], min(size, _WIDEST) * search.onset_variance[channel], scratch.column)


@step
def _set_output_effects(dynamics: Dynamics, sets: Sets, f: int, forged: bool, C: Floats) -> None:
    n, q = dynamics.B.shape
    for slot in range(sets.channels.shape[1]):
        channel = sets.channels[f, slot]
        for j in range(len(C)):
            C[j, n + slot] = dynamics.D[j, channel] if 0 <= channel < q else forged and channel == q + j


@step
def expect_readings(dynamics: Dynamics, sets: Sets, f: int, scratch: Scratch) -> None:
    """What honest sensors would read, before the filter takes this sample."""
    joint = scratch.joint
    _set_output_effects(dynamics, sets, f, False, joint.C)
    for j in range(len(joint.C)):
        scratch.expected[f, j] = joint.offset[j] + dot(joint.C[j], sets.means[f])
        scratch.expected_variance[f, j] = innovation_variance(joint, sets.P[f], j, scratch.work)


@step
def correct_set(
    dynamics: Dynamics, search: Search, sets: Sets, f: int, arrived: Flags, arriving: Flags, scratch: Scratch
) -> float:
    """Returns the log-likelihood, less the penalty of each channel."""
    n, channels, work = len(dynamics.A), sets.channels[f], scratch.work
    mean, P, before = sets.means[f], sets.P[f], scratch.before
    for slot in range(len(channels)):
        before[slot, 0], before[slot, 1] = mean[n + slot], P[n + slot, n + slot]
    _set_output_effects(dynamics, sets, f, True, scratch.joint.C)
    work.taken[0] = -1  # The whitened rows of C are another set's.
    scratch.misfits[f] = correct(scratch.joint, mean, P, scratch.y, work)
    log_likelihood = -0.5 * log_determinant(work)
    for slot in range(len(channels) if work.taken[0] else 0):
        if channels[slot] == NO_CHANNEL:
            continue
        vanished = has_vanished(sets, f, slot)
        log_likelihood -= search.penalty + _VANISHED_PENALTY if vanished else _ESTABLISHED * search.penalty
        learnt = before[slot, 1] - P[n + slot, n + slot]
        if learnt > 1e-9 * before[slot, 1]:
            # Where the drive is right, the correction of a is as large as the variance that a lost.
            ratio = min((mean[n + slot] - before[slot, 0]) ** 2 / learnt, _FASTEST_GROWTH)
            drive = sets.drive_variances[f, slot] * (1.0 + _LEARNING_RATE * (ratio - 1.0))
            sets.drive_variances[f, slot] = max(drive, _LEAST_DRIVE * search.onset_variance[channels[slot]])
    if scratch.misfits[f] > 2.0 * _JUMP_PRICE:
        log_likelihood -= _jump(dynamics, search, sets, f, arrived, arriving, scratch)
    return float(log_likelihood - 0.5 * scratch.misfits[f])


@step
def _jump(
    dynamics: Dynamics, search: Search, sets: Sets, f: int, arrived: Flags, arriving: Flags, scratch: Scratch
) -> float:
    """Let the attack that best explains a large misfit jump by any amount. Returns the price, if one did."""
    column, signature, residual = scratch.column, scratch.signature, scratch.work.residual
    slots, best, most = sets.channels.shape[1], -1, 2.0 * _JUMP_PRICE
    for turn in range(slots + 1):  # The last turn comes back to the best slot.
        slot = turn if turn < slots else best
        if slot < 0 or not _may_change(search, sets.channels[f, slot], arrived, arriving):
            continue
        _set_change(dynamics, search, sets.channels[f, slot], slot, column)
        fill(signature, 0.0)
        correct_column(column, signature, scratch.work)
        information = dot(signature, signature)
        if not information * search.onset_variance[sets.channels[f, slot]] > 1e-9:
            continue
        size = -dot(signature, residual) / information
        energy = size**2 * information
        if energy > most:
            best, most = slot, energy
        price = _JUMP_PRICE + math.log(most)
        if turn == slots and energy > 2.0 * price:
            add(sets.means[f], size, column)
            add_outer(sets.P[f], 1.0 / information, column)
            add(residual, size, signature)
            scratch.misfits[f] = dot(residual, residual)
            return price
    return 0.0
