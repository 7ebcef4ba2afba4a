"""Linearises a nonlinear model about an estimate, into the affine `Dynamics` that the filters work on."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .autodiff import Tape, evaluate
from .compile import inlined_step, routine, step
from .dynamics import Dynamics, prepare_reading, prepare_step
from .kalman_steps import Workspace
from .simd import dot

# A Runge-Kutta step is at most `_STRIDE` time constants long. A period has 4 to 400 such steps.
_STRIDE = 0.1
_FEWEST_STEPS = 4
_MOST_STEPS = 400


class NonlinearTerms(NamedTuple):
    """x' = f(x, u) + w and y = h(x, u) + v, with cov w = Q + Σ Π_i xᵀ Γ_i x. Empty for a linear plant."""

    f: Tape
    h: Tape
    Q: Floats
    Pi: Floats
    Gamma: Floats
    period: float  # Zero in discrete time.
    extra_noise: Floats  # Added to each step's covariance.
    jacobian: Floats
    noise: Floats
    stages: Floats  # Start, trial, slope and sum of a Runge-Kutta step, each with the columns [x, A, B, Q]ᵀ.

    @staticmethod
    def make(
        f: Tape, h: Tape, Q: Floats, Pi: Floats, Gamma: Floats, period: float, inputs: int
    ) -> "NonlinearTerms":
        n, m = len(f.outputs), len(h.outputs)
        f, h = (
            Tape(t.operations, t.outputs, t.values.copy(), t.slopes.copy(), t.adjoints.copy()) for t in (f, h)
        )
        scratch = [
            np.zeros(shape) for shape in ((n, n), (max(n, m), n + inputs), (n, n), (4, 1 + 2 * n + inputs, n))
        ]
        return NonlinearTerms(f, h, Q.copy(), Pi.copy(), Gamma.copy(), float(period), *scratch)

    @staticmethod
    def none() -> "NonlinearTerms":
        indices, flat, deep = np.zeros((0, 4), dtype=np.int64), np.zeros((0, 0)), np.zeros((0, 0, 0))
        tape = Tape(indices, indices, np.zeros(0), flat, np.zeros(0))
        return NonlinearTerms.make(tape, tape, flat, deep, deep, 0.0, 0)


@step
def is_nonlinear(nonlinear: NonlinearTerms) -> bool:
    return len(nonlinear.Q) > 0


@inlined_step
def set_step(nonlinear: NonlinearTerms, dynamics: Dynamics, x: Floats, P: Floats, u: Floats) -> None:
    """Set up the step from the estimate x, on a plant of either kind."""
    if is_nonlinear(nonlinear):
        linearise_step(nonlinear, dynamics, x, P, u)
    else:
        prepare_step(dynamics, x, u)


@inlined_step
def set_reading(nonlinear: NonlinearTerms, dynamics: Dynamics, x: Floats, u: Floats, work: Workspace) -> None:
    """Set up the reading of the estimate x, on a plant of either kind."""
    if is_nonlinear(nonlinear):
        linearise_reading(nonlinear, dynamics, x, u)
        work.taken[0] = -1  # The whitened rows of C are out of date.
    else:
        prepare_reading(dynamics, x, u)


@routine
def linearise_reading(nonlinear: NonlinearTerms, dynamics: Dynamics, x: Floats, u: Floats) -> None:
    """Set C, D and the offset, so that the reading is exact at x."""
    n = len(nonlinear.Q)
    evaluate(nonlinear.h, x[:n], u, dynamics.offset, nonlinear.jacobian)
    for i in range(len(dynamics.offset)):
        for j in range(n):
            dynamics.C[i, j] = nonlinear.jacobian[i, j]
            dynamics.offset[i] -= nonlinear.jacobian[i, j] * x[j]
        for j in range(len(u)):
            dynamics.D[i, j] = nonlinear.jacobian[i, n + j]


@routine
def linearise_step(nonlinear: NonlinearTerms, dynamics: Dynamics, x: Floats, P: Floats, u: Floats) -> None:
    """Set A, B, Q and the drift, so that the step is exact from x. P is the covariance about x."""
    n, q, z = len(nonlinear.Q), len(u), nonlinear.stages[0]
    _process_noise(nonlinear, x, P)
    if nonlinear.period > 0.0:
        _integrate(nonlinear, x, u)
    else:
        evaluate(nonlinear.f, x[:n], u, z[0], nonlinear.jacobian)
        for i in range(n):
            for j in range(2 * n + q):
                z[1 + j, i] = nonlinear.jacobian[i, j] if j < n + q else nonlinear.noise[i, j - n - q]
    for i in range(n):
        dynamics.drift[i] = z[0, i]
        for j in range(n):
            dynamics.A[i, j] = z[1 + j, i]
            dynamics.drift[i] -= z[1 + j, i] * x[j]
            dynamics.Q[i, j] = z[1 + n + q + j, i] + nonlinear.extra_noise[i, j]
        for j in range(q):
            dynamics.B[i, j] = z[1 + n + j, i]


@step
def _process_noise(nonlinear: NonlinearTerms, x: Floats, P: Floats) -> None:
    n = len(nonlinear.Q)
    for term in range(-1, len(nonlinear.Pi)):
        size = 0.0
        for i in range(n if term >= 0 else 0):
            size += x[i] * dot(nonlinear.Gamma[term, i], x) + dot(nonlinear.Gamma[term, i], P[i])
        for i in range(n):
            for j in range(n):
                nonlinear.noise[i, j] = (
                    nonlinear.Q[i, j] if term < 0 else nonlinear.noise[i, j] + size * nonlinear.Pi[term, i, j]
                )


@step
def _integrate(nonlinear: NonlinearTerms, x: Floats, u: Floats) -> None:
    """Fourth-order Runge-Kutta on x, its sensitivities and its noise together: the Jacobians are exact."""
    z, trial, slope, total = (
        nonlinear.stages[0],
        nonlinear.stages[1],
        nonlinear.stages[2],
        nonlinear.stages[3],
    )
    rows, n = z.shape
    for row in range(rows):
        for i in range(n):
            z[row, i] = trial[row, i] = x[i] if row == 0 else 1.0 if row == i + 1 else 0.0
    left, h = nonlinear.period, 0.0
    while left > 0.0:
        for stage in range(4):
            _slope(nonlinear, trial, u, slope)
            if stage == 0:
                pace = min(
                    max(_fastest_rate(nonlinear.jacobian, n) / _STRIDE * nonlinear.period, _FEWEST_STEPS),
                    _MOST_STEPS,
                )
                h = left / np.ceil(left / nonlinear.period * pace * (1.0 - 1e-9))
            weight, reach = (1.0 if stage in (0, 3) else 2.0) / 6.0, h * (1.0 if stage == 2 else 0.5)
            for row in range(rows):
                for i in range(n):
                    total[row, i] = (total[row, i] if stage else z[row, i]) + h * weight * slope[row, i]
                    if stage == 3:
                        z[row, i] = trial[row, i] = total[row, i]
                    else:
                        trial[row, i] = z[row, i] + reach * slope[row, i]
        left -= h


@step
def _slope(nonlinear: NonlinearTerms, z: Floats, u: Floats, slope: Floats) -> None:
    """dx = f,  dA = J A,  dB = J B + ∂f/∂u,  dQ = J Q + Q Jᵀ + the noise density."""
    n, q, J = len(nonlinear.Q), len(u), nonlinear.jacobian
    evaluate(nonlinear.f, z[0], u, slope[0], J)
    for row in range(1, len(z)):
        for i in range(n):
            slope[row, i] = dot(z[row], J[i]) + (J[i, row - 1] if n < row <= n + q else 0.0)
    Q = slope[1 + n + q :]
    for i in range(n):
        for j in range(i + 1):
            Q[i, j] = Q[j, i] = Q[i, j] + Q[j, i] + nonlinear.noise[i, j]


@step
def _fastest_rate(J: Floats, n: int) -> float:
    """About the largest |eigenvalue|, from the loops through up to three states. Units do not change it."""
    rate = 0.0
    for i in range(n):
        pairs = triples = 0.0
        for j in range(n):
            pairs += abs(J[i, j] * J[j, i])
            for k in range(n if J[i, j] != 0.0 else 0):
                triples += abs(J[i, j] * J[j, k] * J[k, i])
        rate = max(rate, math.sqrt(pairs), math.pow(triples, 1.0 / 3.0))
    return rate
