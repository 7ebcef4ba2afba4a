"""What one sample says about each filter: its correction and its likelihood.

Likelihoods leave out the factor (2π)^(-m/2) |S|^(-1/2) of the plain filter, which all of them share.
"""

import math

from ...arrays import Floats
from ...kernels.algebra import log_sum
from ...kernels.compile import step
from ...kernels.dynamics import Dynamics
from ...kernels.kalman_steps import Workspace, absorb, correct_column, innovation, whiten
from ...kernels.simd import add, assign, combine, dot, fill
from .hypotheses import NO_CHANNEL, Bank
from .kinds import UNEXPLAINED
from .state import Filters, Scratch, Sensors

_LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)
_LEARNING_RATE = 0.1
_FASTEST_GROWTH = 25.0
_LEVEL_MEMORY = 10.0  # Readings.
_TAILS = 5.0  # Degrees of freedom of `unexplained`'s Student distribution.
_UNEXPLAINED_PENALTY = 0.5  # Nats a step: it can imitate any hypothesis, and should win only when none fits.
_STUCK_PENALTY = 0.1  # While the plant stands still a bias fits as well, and is preferred.
_RARE_REPEATS = 0.02
_MODERATE = 1e50  # Smaller factors of a determinant can be multiplied without overflow.


@step
def tabulate_correction(bank: Bank, work: Workspace, scratch: Scratch) -> None:
    """The plain filter's correction is linear and shared by all filters, so it is made once, on a basis."""
    n, q = len(scratch.by_state), bank.inputs
    evidence = len(scratch.by_reading) - len(scratch.moved)
    for s in range(n):
        line = scratch.by_state[s]
        fill(line, 0.0)
        line[evidence + s] = 1.0
        correct_column(line[evidence:], line, work)
    for channel in range(len(bank.output_effect)):
        line = scratch.by_attack[channel]
        fill(line, 0.0)
        line[evidence + n] = 1.0
        if bank.feed_through[channel]:
            if channel < q:
                whiten(line, bank.output_effect[channel], work)
            else:
                for i in range(work.taken[0]):
                    line[i] = work.whitener[i, channel - q]
            correct_column(line[evidence:], line, work)
    line = scratch.by_reading
    fill(line, 0.0)
    assign(line, 1.0, work.residual)
    correct_column(line[evidence:], line, work)


@step
def correct_filter(
    bank: Bank, filters: Filters, sensors: Sensors, f: int, work: Workspace, scratch: Scratch
) -> float:
    """The two-stage correction of one filter. Returns its log-likelihood.

    Its columns are the sensitivities to unknowns z of unit variance, and z is estimated from the innovation
    that the plain filter's gains leave.
    """
    traits, channel, rank = bank.traits[f], bank.channel[f], filters.ranks[f]
    n, m, evidence = len(filters.P), len(work.seen), scratch.table.shape[1] - filters.means.shape[1]
    columns, mean = scratch.table[:rank], scratch.table[rank]
    for row in range(rank + 1):
        v, line = (filters.means[f] if row == rank else filters.columns[f, row]), scratch.table[row]
        combine(line, v[:n], scratch.by_state)
        if channel != NO_CHANNEL:
            add(line, v[n], scratch.by_attack[channel])
        add(line, 1.0, scratch.by_reading if row == rank else scratch.priors[row])

    output = channel - bank.inputs
    stuck = traits.replaces_reading and scratch.driven[f] and not math.isnan(scratch.y[output])
    size = reading_variance = log_likelihood = learnt = 0.0
    widened = determinant = 1.0
    if stuck:  # A flat prior on a, which leaves the likelihood of the other readings.
        size = filters.columns[f, rank - 1, n]
        reading_variance = size**2 / dot(columns[rank - 1, :m], columns[rank - 1])
        columns[rank - 1, m + rank - 1] = 0.0
    for j in range(rank):
        if j == rank - 1 and scratch.driven[f] and not stuck:
            log_likelihood -= _widen(columns[j], m + j, mean)
            widened = 1.0 / columns[j, m + j] ** 2
        information = absorb(columns, j, mean, evidence)
        if 1.0 / _MODERATE < information < _MODERATE:
            determinant *= information
        else:
            log_likelihood -= 0.5 * math.log(information)
        learnt += 1.0 - dot(columns[j, m:evidence], columns[j, m:evidence])
        assign(filters.columns[f, j], 1.0, columns[j, evidence:])
    assign(filters.means[f], 1.0, mean[evidence:])
    scratch.misfits[f], scratch.freedoms[f] = dot(mean[:evidence], mean), work.taken[0]
    log_likelihood -= 0.5 * (scratch.misfits[f] + math.log(determinant))

    if stuck:
        log_likelihood += _LOG_ROOT_TAU + math.log(size) - _STUCK_PENALTY
        log_likelihood += _stuck_density(filters, sensors, f, output, reading_variance, scratch)
    elif traits.learns_variance and learnt > 1e-9:
        # Where the variance is right, the estimate of z is as large as the variance that z lost.
        ratio = min(widened * dot(mean[m:evidence], mean[m:evidence]) / learnt, _FASTEST_GROWTH)
        filters.drive_variances[f] = max(
            filters.drive_variances[f] * (1.0 + _LEARNING_RATE * (ratio - 1.0)), bank.drive_floor[f]
        )
    return float(log_likelihood)


@step
def _widen(column: Floats, prior: int, mean: Floats) -> float:
    """Give the change of a a heavy tail, so that its channel explains an attack of any size.

    The prior's variance is multiplied by the λ that fits best, if that gains more than 1 + log λ. Returns
    that price, and the ½ log λ that the wider prior itself costs.
    """
    information = dot(column[:prior], column)
    if not information > 1e-12:
        return 0.0
    energy = dot(column[:prior], mean) ** 2 / information
    factor = (energy - 1.0) / information
    if not factor > 1.0:
        return 0.0
    price = 1.0 + math.log(factor)
    if 1.0 + math.log(energy) + 2.0 * price >= energy / (1.0 + information) + math.log1p(information):
        return 0.0
    column[prior] = 1.0 / math.sqrt(factor)
    return price + 0.5 * math.log(factor)


@step
def _stuck_density(
    filters: Filters, sensors: Sensors, f: int, j: int, variance: float, scratch: Scratch
) -> float:
    """The log density of reading j, if it is a constant plus noise.

    The noise is never taken as less than `nominal` allows. Otherwise a sensor that is merely quieter than
    its model says would count as stuck whenever the plant stands still.
    """
    y, count = scratch.y[j], sensors.level_count[j]
    fresh = scratch.fresh[f] if count > 0 else 1.0
    spread = variance * (1.0 + 1.0 / max(count, 1.0))
    misfit = (y - sensors.level[j]) ** 2 / spread
    staying = math.log1p(-fresh) - 0.5 * (misfit + math.log(spread)) - _LOG_ROOT_TAU
    # An exact repeat is evidence only from a sensor that hardly ever repeats. Many sensors rest at zero.
    usual = (sensors.runs[j] + 1.0) / (sensors.changes[j] + 1.0)
    if sensors.repeats[j] > 0 and usual < _RARE_REPEATS and y != 0.0:
        staying += math.log(0.5 / max(usual, 0.1 * _RARE_REPEATS))
    jump = filters.means[f, len(filters.P)] ** 2 / (16.0 * variance)
    beginning = (
        math.log(fresh) - 0.5 * math.log(16.0 * variance) - 1.5 * math.log(2.0 + jump)
    )  # Student, 2 degrees
    if staying > beginning:
        sensors.level_count[j] = min(count + 1.0, _LEVEL_MEMORY)
        sensors.level[j] += (y - sensors.level[j]) / sensors.level_count[j]
        scratch.misfits[f] += misfit
    else:
        sensors.level[j], sensors.level_count[j] = y, 1.0
        scratch.freedoms[f] -= 1.0
    return log_sum(staying, beginning)


@step
def unexplained_likelihood(
    dynamics: Dynamics, filters: Filters, sensors: Sensors, work: Workspace, scratch: Scratch
) -> float:
    """A Student density for the innovation, with a running mean and running variances for each output."""
    m, count = len(work.seen), work.taken[0]
    if count == 0:
        return 0.0
    log_scales = 0.0
    for j in range(m):
        work.raw[j] = 0.0
        if not math.isnan(scratch.y[j]):
            error = innovation(dynamics, filters.means[UNEXPLAINED], scratch.y, j) - sensors.offset[j]
            scale = math.sqrt(1.0 + max(sensors.excess[j], 0.0))
            work.raw[j] = error / scale
            log_scales += math.log(scale)
            sensors.offset[j] += _LEARNING_RATE * error
            sensors.excess[j] += _LEARNING_RATE * (error**2 / scratch.variances[j] - 1.0 - sensors.excess[j])
    line = scratch.table[0]
    fill(line, 0.0)
    whiten(line, work.raw, work)
    correct_column(line[m:], line, work)
    half = 0.5 * (_TAILS + count)
    constant = math.lgamma(half) - math.lgamma(0.5 * _TAILS) - 0.5 * count * math.log(0.5 * _TAILS)
    misfit = dot(line[:m], line)
    # Student's density is also above the normal near zero, and readings quieter than R are no attack.
    log_density = min(constant - half * math.log1p(misfit / _TAILS), -0.5 * min(misfit, count))
    return float(log_density - log_scales - _UNEXPLAINED_PENALTY)


@step
def inflated_likelihood(filters: Filters, log_likelihood: float, misfit: float, freedom: float) -> float:
    """The likeliest channel's log-likelihood, with its noise widened by its recent misfits.

    It wins for `unexplained` when that channel accounts for much of what is wrong, but never for all.
    """
    if not filters.alarm[0]:
        filters.misfit_excess[0] = 0.0
    if not (filters.alarm[0] and freedom > 0 and misfit < math.inf):
        return -math.inf
    ratio = 1.0 + max(filters.misfit_excess[0], 0.0)
    filters.misfit_excess[0] += (
        0.5 * _LEARNING_RATE * (min(misfit / freedom, _FASTEST_GROWTH) - 1.0 - filters.misfit_excess[0])
    )
    gain = 0.5 * (misfit * (1.0 - 1.0 / ratio) - freedom * math.log(ratio))
    return log_likelihood + gain - _UNEXPLAINED_PENALTY
