"""The linear model in discrete time, and its transition over many steps."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.linalg import expm

from ..arrays import Flags, Floats
from ..kernels.dynamics import Dynamics
from ..kernels.linearisation import NonlinearTerms
from ..linalg import symmetric


@dataclass(frozen=True, eq=False)
class LinearModel:
    """x[k+1] = A x[k] + B (u[k] - u0) + w[k],  y[k] = y0 + C x[k] + D (u[k] - u0) + v[k]."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    Q: Floats
    R: Floats
    P0: Floats
    x0: Floats
    u0: Floats
    y0: Floats

    is_linear: ClassVar[bool] = True

    def linearise(self, x: Floats, u: Floats) -> tuple["LinearModel", Floats, Floats]:
        return self, self.A @ x + self.B @ (u - self.u0), self.y0 + self.C @ x + self.D @ (u - self.u0)

    def readings(self, x: Floats, u: Floats) -> Floats:
        return np.asarray(self.y0 + x @ self.C.T + (u - self.u0) @ self.D.T)

    def feed_through(self) -> Flags:
        return np.asarray(self.D.any(axis=0))

    def over_gap(self, x: Floats, u: Floats, steps: int) -> tuple["MultiStepTransition", Floats]:
        return self.transition().repeated(steps), u - self.u0

    def kernel_arrays(self) -> tuple[Dynamics, NonlinearTerms, Floats]:
        dynamics = self.affine()
        return dynamics, NonlinearTerms.none(), dynamics.Q

    def transition(self) -> "MultiStepTransition":
        """Over one step."""
        return MultiStepTransition(self.A, self.B, self.Q)

    def affine(self) -> Dynamics:
        """A copy in the form that kernels take."""
        A, B, C, D, Q, R = (np.array(M, order="C") for M in (self.A, self.B, self.C, self.D, self.Q, self.R))
        drift, offset = np.zeros(len(A)), np.zeros(len(C))
        return Dynamics(A, B, C, D, Q, R, drift, offset, -B @ self.u0, self.y0 - D @ self.u0)

    def reads_like(self, other: "LinearModel") -> bool:
        """Whether both expect the same reading of a state, so that only a step can tell them apart."""
        return all(map(np.array_equal, (self.C, self.D, self.y0), (other.C, other.D, other.y0)))


class MultiStepTransition(NamedTuple):
    """Any number of steps with u held: x -> A x + B u, plus noise of covariance Q."""

    A: Floats
    B: Floats
    Q: Floats

    def then(self, later: "MultiStepTransition") -> "MultiStepTransition":
        return MultiStepTransition(later.A @ self.A, later.A @ self.B + later.B, later.propagate(self.Q))

    def propagate(self, P: Floats) -> Floats:
        return symmetric(self.A @ P @ self.A.T + self.Q)

    def repeated(self, times: int) -> "MultiStepTransition":
        """By doubling, so the cost is logarithmic. An unstable plant may overflow to infinity."""
        total = MultiStepTransition(np.eye(len(self.A)), np.zeros_like(self.B), np.zeros_like(self.Q))
        power = self
        with np.errstate(all="ignore"):
            while times:
                if times & 1:
                    total = total.then(power)
                times >>= 1
                if times:
                    power = power.then(power)
        return total


def discretise(A: Floats, B: Floats, Q: Floats, period: float) -> MultiStepTransition:
    """The exact sampled form of dx = (A x + B u) dt + dw, where Q is the density of w.

    Van Loan's block exponential holds exp(-A t), which overflows on a stiff model. So it is taken over a
    short part of the period, and that part is repeated.
    """
    n = len(A)
    halvings = max(0, math.frexp(float(np.abs(A).sum(axis=0).max()) * period)[1] + 1)
    part = math.ldexp(period, -halvings)
    size = np.abs(Q).max() or 1.0
    zero = np.zeros((n, n))
    motion = expm(np.block([[A * part, np.eye(n)], [zero, zero]]))
    noise = expm(np.block([[-A * part, Q / size], [zero, A.T * part]]))
    F = motion[:n, :n]
    return MultiStepTransition(
        F, motion[:n, n:] @ B * part, symmetric(F @ noise[:n, n:]) * size * part
    ).repeated(2**halvings)
