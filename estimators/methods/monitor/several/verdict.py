"""What the sets of channels add to the bank's result, or put in its place."""

import math

from ....arrays import Floats
from ....core.results import Output
from ....kernels.algebra import largest
from ....kernels.compile import inlined_step, step
from ....kernels.simd import assign, fill
from ..hypotheses import NO_CHANNEL
from .proposals import filter_of, size_of, slot_of
from .state import Scratch, Search, Sets

_SEVERAL = 0.99  # The probability of more than one channel at which the sets overrule the bank.
_USUAL_ADVANTAGE = 0.15  # Nats a step that count for nothing: more unknowns always fit a little better.
_LARGEST_ADVANTAGE = 20.0
_ESTABLISHED = 10  # Samples.
_NEGLIGIBLE = 1e-15
_TIE_RATE = 0.03  # Of the running means that decide a tie.
_TIE_LIMIT = 0.15  # Nats a step by which the other readings may speak against the sensor.
_LARGEST_CONTRADICTION = 10.0  # Nats in one step.
_TIE_SHARE = 0.49  # The cause stays the first suspect.


@inlined_step
def revise(
    search: Search,
    sets: Sets,
    predictor: int,
    rival: int,
    y: Floats,
    drifting: float,
    scratch: Scratch,
    out: Output,
    i: int,
) -> None:
    """`predictor` is the filter that was likeliest before this sample. `rival` is the sensor that could pass
    for the bank's cause, if that is a command.
    """
    _weigh(sets, scratch.probabilities)
    leader, unexplained = largest(sets.log_p), out.probabilities.shape[1] - 1
    misfit, freedom = _misfit(scratch, leader, y)
    _update_overruling(search, sets, leader, misfit, scratch, out, i)
    if sets.overruling[0] or out.cause[i] == unexplained:
        _suspect_by_sets(sets, scratch.probabilities, out.suspicion[i])
        assign(out.expected[i], 1.0, scratch.expected[predictor])
        assign(out.expected_variance[i], 1.0, scratch.expected_variance[predictor])
    else:
        suspect_by_bank(out.probabilities[i], out.suspicion[i])
        f = filter_of(sets, rival)
        if f >= 0:
            _show_tie(sets, f, rival, drifting, scratch, out, i)
    if sets.overruling[0]:
        _overrule(search, sets, scratch, out, i)
        out.misfit[i], out.freedom[i] = misfit, freedom
    _note_lagged(search, sets, scratch.probabilities)


@step
def _weigh(sets: Sets, probabilities: Floats) -> None:
    """A filter that is still settling has no weight: its state may be far off, and nothing has judged it."""
    total = 0.0
    for f in range(len(probabilities)):
        probabilities[f] = math.exp(sets.log_p[f]) if sets.trial_ages[f] > 0.0 else 0.0
        total += probabilities[f]
    assign(probabilities, 1.0 / total, probabilities)


@step
def _misfit(scratch: Scratch, f: int, y: Floats) -> tuple[float, float]:
    """A filter's misfit and its degrees of freedom, with the outliers that were withheld."""
    misfit, freedom = scratch.misfits[f], 0.0
    for j in range(len(y)):
        freedom += not math.isnan(y[j])
        if math.isnan(scratch.y[j]) and not math.isnan(y[j]):
            misfit += (y[j] - scratch.expected[f, j]) ** 2 / scratch.expected_variance[f, j]
    return misfit, freedom


@step
def _update_overruling(
    search: Search, sets: Sets, leader: int, misfit: float, scratch: Scratch, out: Output, i: int
) -> None:
    """The sets overrule the bank once they are sure of several channels and fit the readings better.

    That lasts until both name the same channel, or the bank fits clearly better.
    """
    several, cause = 0.0, out.cause[i]
    for f in range(len(sets.log_p)):
        several += scratch.probabilities[f] if size_of(sets.channels[f]) > 1 else 0.0
    gain = 0.5 * (out.misfit[i] - misfit) - (0.0 if sets.overruling[0] else _USUAL_ADVANTAGE)
    lowest = -_LARGEST_ADVANTAGE if sets.overruling[0] else 0.0
    if not math.isnan(gain):
        sets.advantage[0] = min(max(sets.advantage[0] + gain, lowest), _LARGEST_ADVANTAGE)
    is_mode = len(search.onset_variance) < cause < out.probabilities.shape[1] - 1
    agreed = several < 0.5 and slot_of(sets.channels[leader], cause - 1) >= 0
    sets.agreement[0] += agreed
    # Two channels explain any two readings, so without a spare one the first must have been established.
    testable = size_of(sets.channels[leader]) < len(scratch.y) or sets.agreement[0] >= _ESTABLISHED
    if is_mode or agreed or sets.advantage[0] <= -_LARGEST_ADVANTAGE:
        sets.overruling[0], sets.advantage[0] = False, 0.0 if sets.overruling[0] else sets.advantage[0]
    elif testable and several > _SEVERAL and sets.advantage[0] > 0.5 * _LARGEST_ADVANTAGE:
        sets.overruling[0] = search.decides


@step
def suspect_by_bank(hypotheses: Floats, suspicion: Floats) -> None:
    """Each channel's probability, given that there is an attack. A blocked channel stays at one."""
    attacks = _NEGLIGIBLE
    for h in range(1, len(hypotheses)):
        attacks += hypotheses[h]
    for c in range(len(suspicion)):
        suspicion[c] = max(suspicion[c], hypotheses[c + 1] / attacks)


@step
def _suspect_by_sets(sets: Sets, probabilities: Floats, suspicion: Floats) -> None:
    """Each channel's probability of being in the attacked set. A blocked channel stays at one."""
    for f in range(len(probabilities)):
        for slot in range(sets.channels.shape[1]):
            c = sets.channels[f, slot]
            if c != NO_CHANNEL:
                suspicion[c] = min(suspicion[c] + probabilities[f], 1.0)


@step
def _show_tie(
    sets: Sets, f: int, sensor: int, drifting: float, scratch: Scratch, out: Output, i: int
) -> None:
    """Share a drifting command's suspicion with a sensor, unless other readings show the command's effect.

    Filter f has this sensor alone under attack.
    """
    output, command, against = sensor - out.disturbance.shape[1], out.cause[i] - 1, 0.0
    for j in range(len(scratch.y)):
        if j != output and not math.isnan(scratch.y[j]):
            variance, bank_variance = scratch.expected_variance[f, j], out.expected_variance[i, j]
            against += (scratch.y[j] - scratch.expected[f, j]) ** 2 / variance
            against -= (scratch.y[j] - out.expected[i, j]) ** 2 / bank_variance
            against += math.log(variance / bank_variance)
    if not abs(against) < 2.0 * _LARGEST_CONTRADICTION:
        against = math.copysign(2.0 * _LARGEST_CONTRADICTION, against)
    sets.contradiction[0] += _TIE_RATE * (0.5 * against - sets.contradiction[0])
    sets.drifting[0] += _TIE_RATE * (drifting - sets.drifting[0])
    if sets.drifting[0] > 0.5 and sets.contradiction[0] < _TIE_LIMIT:
        suspicion = out.suspicion[i]
        both = min(suspicion[command] + suspicion[sensor], 1.0)
        suspicion[sensor] = max(suspicion[sensor], _TIE_SHARE * both)
        suspicion[command] = min(suspicion[command], (1.0 - _TIE_SHARE) * both)
        out.expected[i, output] = scratch.expected[f, output]
        out.expected_variance[i, output] = scratch.expected_variance[f, output]


@step
def _moments(sets: Sets, probabilities: Floats, state: int, channel: int) -> tuple[float, float]:
    """The mixture's mean and variance of a state, or else of the attack on a channel."""
    n = sets.means.shape[1] - sets.channels.shape[1]
    weight = mean = spread = 0.0
    for f in range(len(probabilities)):
        p = probabilities[f]
        if p > _NEGLIGIBLE:
            s = state if state >= 0 else n + slot_of(sets.channels[f], channel)
            value, variance = (sets.means[f, s], sets.P[f, s, s]) if state >= 0 or s >= n else (0.0, 0.0)
            weight += p
            apart = value - mean
            mean += p / weight * apart
            spread += p * (max(variance, 0.0) + (1.0 - p / weight) * apart**2)
    return mean, spread


@step
def _overrule(search: Search, sets: Sets, scratch: Scratch, out: Output, i: int) -> None:
    """Write the estimates of the sets' mixture. More than one channel counts as `unexplained`."""
    n, q, probabilities = out.x.shape[1], out.disturbance.shape[1], scratch.probabilities
    for row in range(n + len(search.onset_variance)):
        c = row - n
        mean, variance = _moments(sets, probabilities, row if c < 0 else -1, c)
        if c < 0:
            out.x[i, row], out.x_variance[i, row] = mean, variance
        elif c >= q:
            out.sensor_bias[i, c - q] = mean
        elif search.feed_through[c]:  # These filters hold ν(k), and a result has ν(k-1).
            out.disturbance[i, c], out.disturbance_variance[i, c] = sets.lagged[c, 0], sets.lagged[c, 1]
        else:
            out.disturbance[i, c], out.disturbance_variance[i, c] = mean, variance

    hypotheses = out.probabilities[i]
    fill(hypotheses[1:], 0.0)
    for f in range(len(probabilities)):
        channels = sets.channels[f]
        h = len(hypotheses) - 1
        for slot in range(len(channels) if size_of(channels) == 1 else 0):
            h = h if channels[slot] == NO_CHANNEL else channels[slot] + 1
        hypotheses[h] = min(hypotheses[h] + probabilities[f], 1.0)
    out.cause[i], out.age[i] = 1 + largest(hypotheses[1:]), sets.age[0]
    assign(hypotheses[1:], 1.0 - hypotheses[0], hypotheses[1:])


@step
def _note_lagged(search: Search, sets: Sets, probabilities: Floats) -> None:
    for c in range(len(sets.lagged)):
        if search.feed_through[c]:
            sets.lagged[c, 0], sets.lagged[c, 1] = _moments(sets, probabilities, -1, c)
