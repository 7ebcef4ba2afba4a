"""From the filters' probabilities to one result."""

from ...arrays import Floats
from ...kernels.algebra import add, fill, largest
from ...kernels.compile import step
from ...results import NO_CAUSE, Output
from .bank import NO_CHANNEL, Bank
from .state import Filters, own_variance

# Probabilities of `nominal` at which the alarm rises and falls.
RISE = 0.01
FALL = 0.9
_NEGLIGIBLE = 1e-15


@step
def write_estimates(bank: Bank, filters: Filters, probabilities: Floats, out: Output, i: int) -> None:
    """The means and variances of the whole mixture."""
    n, q = len(filters.P), bank.inputs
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
            for s in range(n):
                variance[s] += p * ((filters.means[f, s] - x[s]) ** 2 + own_variance(filters, f, s))
            if 0 <= channel < q:
                nu_variance[channel] += p * (
                    (filters.means[f, n] - nu[channel]) ** 2 + own_variance(filters, f, n)
                )
    for j in range(q):
        nu_variance[j] += max(1.0 - out.probabilities[i, j + 1], 0.0) * nu[j] ** 2
        if bank.direct[j]:  # These filters hold ν(k), and a result has ν(k-1).
            nu[j], filters.lagged[j, 0] = filters.lagged[j, 0], nu[j]
            nu_variance[j], filters.lagged[j, 1] = filters.lagged[j, 1], nu_variance[j]


@step
def write_alarm(bank: Bank, filters: Filters, probabilities: Floats, out: Output, i: int) -> None:
    hypotheses = out.probabilities[i]
    for h in range(len(hypotheses)):
        hypotheses[h] = min(hypotheses[h], 1.0)
    filters.alarm[0] = hypotheses[0] < (FALL if filters.alarm[0] else RISE)
    out.cause[i], out.age[i] = NO_CAUSE, 0.0
    if filters.alarm[0]:
        out.cause[i] = cause = 1 + largest(hypotheses[1:])
        for f in range(len(probabilities)):
            if bank.hypothesis[f] == cause:
                out.age[i] += probabilities[f] / hypotheses[cause] * filters.ages[f]
