"""The arrays of one batch, from its samples to its results."""

import math
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..kernels.compile import kernel, step
from ..plant.plant import Plant
from .results import NO_CAUSE, Output, ResultLayout, Results
from .sample_batch import SampleBatch


class BatchBuffers:
    """A kernel reads `batch` and writes `out`. `results` is a view of `out`, valid after `finish`."""

    def __init__(self, plant: Plant, layout: ResultLayout, lines: Floats) -> None:
        count, n, q, m = len(lines), len(plant.states), len(plant.inputs), len(plant.outputs)
        self.lines = lines
        # For each sample and command: it is delayed, and was sent before the first sample or in a gap.
        self.unknown_commands: Flags | None = None
        self.restarts = np.zeros(count, np.int64)  # Why the filter began again, in the watchdog's terms.
        self.batch = SampleBatch(
            np.empty((count, m)),
            np.empty((count + 1, q)),
            np.empty((count + 1, q), np.bool_),
            np.empty(count + 1),
        )
        disturbances, biases = q * layout.disturbance, m * layout.sensor_bias
        widths = [n, n, disturbances, disturbances, biases, m * layout.expected, m * layout.expected]
        widths += [len(layout.hypotheses), q + m]
        fields: list[Any] = [np.zeros((count, width)) for width in widths]
        fields += [np.zeros(count), np.zeros(count), np.full(count, NO_CAUSE), np.zeros(count)]
        fields.append(np.zeros((count, q * layout.unfamiliar), np.bool_))
        out = self.out = Output(*fields)
        self.results = Results(
            k=np.empty(count, np.int64),
            x=out.x,
            x_std=out.x_variance,
            disturbance=out.disturbance if layout.disturbance else None,
            disturbance_std=out.disturbance_variance if layout.disturbance else None,
            sensor_bias=out.sensor_bias if layout.sensor_bias else None,
            hypotheses=dict(zip(layout.hypotheses, out.probabilities.T, strict=True)) or None,
            p_value=out.misfit,
            alarm=np.empty(count, np.bool_),
            cause=np.full(count, None, object),
            onset=out.age,
            restarted=np.zeros(count, np.bool_),
            suspects=dict(zip(plant.channels, out.suspicion.T, strict=True)),
            unfamiliar=dict(zip(plant.inputs.names, out.unfamiliar.T, strict=True))
            if layout.unfamiliar
            else None,
            expected=out.expected if layout.expected else None,
            expected_std=out.expected_variance if layout.expected else None,
            symptoms=np.full(count, None, object) if layout.suspects else None,
        )
        self._causes = layout.causes

    def finish(self, first_k: int) -> None:
        """Turn what the kernel wrote into `results`."""
        results = self.results
        if _finish(results.k, first_k, self.out, results.alarm):
            results.cause[:] = np.array([*self._causes, None], object)[self.out.cause]


@kernel
def _finish(k: Integers, first_k: int, out: Output, alarm: Flags) -> int:
    """In place: variances become deviations, the misfit its p-value, and the age an onset. Counts alarms."""
    alarms = 0
    for i in range(len(k)):
        for j in range(out.x_variance.shape[1]):
            out.x_variance[i, j] = math.sqrt(out.x_variance[i, j])
        for j in range(out.disturbance_variance.shape[1]):
            out.disturbance_variance[i, j] = math.sqrt(out.disturbance_variance[i, j])
        for j in range(out.expected_variance.shape[1]):
            out.expected_variance[i, j] = math.sqrt(out.expected_variance[i, j])
        out.misfit[i] = _chi_square_tail(int(out.freedom[i]), out.misfit[i])
        alarm[i] = out.cause[i] != NO_CAUSE
        out.age[i] = max(k[i] - np.rint(out.age[i]), first_k) if alarm[i] else math.nan
        alarms += int(alarm[i])
    return alarms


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
