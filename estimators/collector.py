"""Turns what a kernel wrote into `Results`."""

import math

import numpy as np

from .arrays import Flags, Integers
from .kernels.compile import kernel, pinned, step
from .results import NO_CAUSE, Output, Report, Results


class Collector:
    """Makes the arrays that one method writes, and the results from them."""

    def __init__(self, report: Report, states: int, inputs: int, outputs: int) -> None:
        self._report = report
        self._causes = np.array([*report.causes, None], dtype=object)
        self._widths = (
            states,
            inputs * report.disturbance,
            outputs * report.sensor_bias,
            len(report.hypotheses),
        )

    def allocate(self, count: int) -> Output:
        return Output.allocate(count, *self._widths)

    def collect(self, k: Integers, first_k: int, out: Output, restarted: Flags) -> Results:
        """The results take over the arrays of `out`."""
        report, alarm, columns = self._report, np.empty(len(k), np.bool_), out.probabilities.T
        _finish(k, first_k, out, alarm)
        return Results(
            k=k,
            x=out.x,
            x_std=out.x_variance,
            disturbance=out.disturbance if report.disturbance else None,
            disturbance_std=out.disturbance_variance if report.disturbance else None,
            sensor_bias=out.sensor_bias if report.sensor_bias else None,
            hypotheses={name: columns[h] for h, name in enumerate(report.hypotheses)} or None,
            p_value=out.misfit,
            alarm=alarm,
            cause=self._causes[out.cause],
            onset=out.age,
            restarted=restarted,
        )


@pinned
@kernel
def _finish(k: Integers, first_k: int, out: Output, alarm: Flags) -> None:
    """In place: variances become deviations, the misfit its p-value, and the age an onset."""
    for i in range(len(k)):
        for j in range(out.x_variance.shape[1]):
            out.x_variance[i, j] = math.sqrt(out.x_variance[i, j])
        for j in range(out.disturbance_variance.shape[1]):
            out.disturbance_variance[i, j] = math.sqrt(out.disturbance_variance[i, j])
        out.misfit[i] = _chi_square_tail(int(out.freedom[i]), out.misfit[i])
        alarm[i] = out.cause[i] != NO_CAUSE
        out.age[i] = max(k[i] - np.rint(out.age[i]), first_k) if alarm[i] else math.nan


@step
def _chi_square_tail(freedom: int, misfit: float) -> float:
    """Q(a + 1, h) = Q(a, h) + hᵃ exp(-h) / Γ(a + 1), from a = 0 or ½ up to half the degrees of freedom.

    SciPy's `chdtrc` takes any real degree, and costs as much as a small filter's whole step.
    """
    if freedom <= 0 or not misfit >= 0.0:
        return math.nan
    h, odd = 0.5 * misfit, freedom % 2
    half_decay = math.exp(-0.5 * h)  # Applied twice, so that a term does not underflow before it has grown.
    if half_decay == 0.0:
        return 0.0
    term, total = half_decay * (2.0 * math.sqrt(h / math.pi) if odd else 1.0), 0.0
    for j in range(freedom // 2):
        total += term
        term *= h / (j + 1.0 + 0.5 * odd)
    return min(total * half_decay + (math.erfc(math.sqrt(h)) if odd else 0.0), 1.0)
