"""The steps of a Kalman filter.

The readings at hand are whitened by the Cholesky factor of their part of R and taken one at a time, each
in Joseph's form. That needs no matrix inverse, handles any pattern of missing readings, and keeps P
positive. The gains are kept, so that further columns can be carried through the same correction: the
sensitivities of Friedland's two-stage filter.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from .algebra import multiply, symmetrise
from .compile import step
from .dynamics import Dynamics
from .simd import add, add_product, assign, combine, dot, fill, zeros

LARGEST_STATE = 1e140


class Workspace(NamedTuple):
    """Scratch for one filter. Of the arrays with a row for each output, the first `taken` rows are in use."""

    seen: Integers  # The outputs that were read,
    taken: Integers  # and how many; -1 before the first sample.
    whitener: Floats  # T with T R Tᵀ = I. A missing output has a column of zeros.
    rows: Floats  # T C
    gains: Floats
    weights: Floats  # One over the deviation of each whitened reading's innovation.
    residual: Floats  # C x + offset - y: minus the innovation. `correct` whitens it.
    raw: Floats
    square: Floats
    vector: Floats
    other: Floats

    @staticmethod
    def allocate(states: int, outputs: int, width: int | None = None) -> "Workspace":
        """A mean and a row of P may have a padded `width`, with further entries that no output reads."""
        n, m = states, outputs
        gains, square, vector, other = (
            zeros(*rows, width) if width else np.zeros((*rows, n)) for rows in ((m,), (width or n,), (), ())
        )
        arrays = np.zeros((m, m)), np.zeros((m, n)), gains, *np.zeros((3, m)), square, vector, other
        return Workspace(np.zeros(m, dtype=np.int64), np.full(1, -1, dtype=np.int64), *arrays)


@step
def advance(A: Floats, v: Floats, work: Workspace) -> None:
    """v = A v, in the first entries of v."""
    multiply(work.vector, A, v)
    assign(v, 1.0, work.vector)


@step
def predict_covariance(dynamics: Dynamics, P: Floats, work: Workspace) -> None:
    """P = A P Aᵀ + Q."""
    A, AP = dynamics.A, work.square
    for i in range(len(P)):
        combine(AP[i], A[i], P)
    for i in range(len(P)):
        for j in range(i + 1):
            P[i, j] = P[j, i] = dot(AP[i], A[j]) + dynamics.Q[i, j]


@step
def predict(dynamics: Dynamics, x: Floats, P: Floats, work: Workspace) -> None:
    advance(dynamics.A, x, work)
    add(x, 1.0, dynamics.drift)
    predict_covariance(dynamics, P, work)


@step
def innovation(dynamics: Dynamics, x: Floats, y: Floats, j: int) -> float:
    return float(y[j] - dynamics.offset[j] - dot(dynamics.C[j], x))


@step
def innovation_variance(dynamics: Dynamics, P: Floats, j: int, work: Workspace) -> float:
    combine(work.vector, dynamics.C[j], P)
    return float(max(dot(dynamics.C[j], work.vector), 0.0) + dynamics.R[j, j])


@step
def select(dynamics: Dynamics, y: Floats, work: Workspace) -> int:
    """Note which readings are at hand, and whiten them. Returns how many there are."""
    count, same = 0, True
    for j in range(len(y)):
        if not math.isnan(y[j]):
            same = same and work.seen[count] == j
            work.seen[count] = j
            count += 1
    if not same or count != work.taken[0]:
        work.taken[0] = count
        _whiten(dynamics, work)
    return count


@step
def _whiten(dynamics: Dynamics, work: Workspace) -> None:
    """Gram-Schmidt on the unit vectors of the outputs, in the inner product that R defines."""
    T = work.whitener
    for i in range(work.taken[0]):
        j = work.seen[i]
        fill(T[i], 0.0)
        T[i, j] = 1.0
        variance = dynamics.R[j, j]
        for earlier in range(i):
            shared = dot(T[earlier], dynamics.R[j])
            if shared != 0.0:
                add(T[i], -shared, T[earlier])
                variance -= shared * shared
        assign(T[i], 1.0 / math.sqrt(variance), T[i])
        fill(work.rows[i], 0.0)
        for output in range(len(T)):
            if T[i, output] != 0.0:
                add(work.rows[i], T[i, output], dynamics.C[output])


@step
def correct_covariance(P: Floats, work: Workspace) -> None:
    """Take the selected readings into P, and keep the gains."""
    b, k = work.vector, work.other
    for i in range(work.taken[0]):
        c = work.rows[i]
        combine(b, c, P)
        variance = max(dot(c, b), 0.0) + 1.0
        work.weights[i] = 1.0 / math.sqrt(variance)
        assign(work.gains[i], work.weights[i], b)
        assign(k, 1.0 / variance, b)
        add_product(P, -1.0, b[: len(P)], k)  # (I - k c) P (I - k c)ᵀ + k kᵀ, from right to left.
        combine(b, c, P)
        add(b, -1.0, k)
        add_product(P, -1.0, k[: len(P)], b)
    symmetrise(P)


@step
def log_determinant(work: Workspace) -> float:
    """Of the innovation's covariance."""
    total = 0.0
    for i in range(work.taken[0]):
        total -= 2.0 * math.log(work.weights[i] * work.whitener[i, work.seen[i]])
    return total


@step
def whiten(target: Floats, values: Floats, work: Workspace) -> None:
    """target = T values, and zero beyond the readings at hand."""
    for i in range(len(work.seen)):
        target[i] = dot(work.whitener[i], values) if i < work.taken[0] else 0.0


@step
def whiten_reading(dynamics: Dynamics, y: Floats, work: Workspace) -> None:
    """residual = T (offset - y), which `correct_column` turns into the whitened residual of a mean."""
    for j in range(len(y)):
        work.raw[j] = 0.0 if math.isnan(y[j]) else dynamics.offset[j] - y[j]
    whiten(work.residual, work.raw, work)


@step
def correct_column(v: Floats, signature: Floats, work: Workspace) -> None:
    """Carry a mean, or a sensitivity, v through the correction.

    `signature` comes as T times the part of the reading that does not pass through v, and leaves as the
    whitened effect of v and that part on the innovation.
    """
    for i in range(work.taken[0]):
        signature[i] = (signature[i] + dot(work.rows[i], v)) * work.weights[i]
        add(v, -signature[i], work.gains[i])


@step
def correct(dynamics: Dynamics, x: Floats, P: Floats, y: Floats, work: Workspace) -> float:
    """The whole correction. Returns eᵀ S⁻¹ e."""
    select(dynamics, y, work)
    correct_covariance(P, work)
    whiten_reading(dynamics, y, work)
    correct_column(x, work.residual, work)
    return dot(work.residual, work.residual)


@step
def absorb(columns: Floats, j: int, mean: Floats, evidence: int) -> float:
    """Estimate the unknown behind column j, and take it out of the later columns and the mean.

    Each row is a whitened signature (its first `evidence` entries) followed by an effect on the state. This
    is one step of a least-squares solve by modified Gram-Schmidt. It leaves in column j that unknown's
    share of the covariance's square root, and returns its information.
    """
    column = columns[j]
    information = dot(column[:evidence], column)
    assign(column, 1.0 / math.sqrt(information), column)
    for later in range(j + 1, len(columns)):
        add(columns[later], -dot(column[:evidence], columns[later]), column)
    add(mean, -dot(column[:evidence], mean), column)
    return information


@step
def diverged(x: Floats, P: Floats, limits: Floats) -> bool:
    """Whether a mean or a variance is past the point where rounding swamps the filter, or is NaN."""
    for i in range(len(limits)):  # noqa: SIM110
        if not (abs(x[i]) < LARGEST_STATE and P[i, i] < limits[i]):
            return True
    return False


@step
def write_state(x: Floats, P: Floats, mean: Floats, variance: Floats) -> None:
    for i in range(len(mean)):
        mean[i] = x[i]
        variance[i] = P[i, i]
