"""The linear model in discrete time, and its motion over many steps."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ..arrays import Floats
from ..parsing.matrices import symmetric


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


class Span(NamedTuple):
    """A stretch of time with u held: x -> A x + B u, plus noise of covariance Q."""

    A: Floats
    B: Floats
    Q: Floats

    def then(self, later: "Span") -> "Span":
        return Span(later.A @ self.A, later.A @ self.B + later.B, later.spread(self.Q))

    def spread(self, P: Floats) -> Floats:
        return symmetric(self.A @ P @ self.A.T + self.Q)

    def repeated(self, times: int) -> "Span":
        """By doubling, so the cost is logarithmic. An unstable plant may overflow to infinity."""
        total = Span(np.eye(len(self.A)), np.zeros_like(self.B), np.zeros_like(self.Q))
        power = self
        with np.errstate(all="ignore"):
            while times:
                if times & 1:
                    total = total.then(power)
                times >>= 1
                if times:
                    power = power.then(power)
        return total


def discretise(A: Floats, B: Floats, Q: Floats, period: float) -> Span:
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
    return Span(F, motion[:n, n:] @ B * part, symmetric(F @ noise[:n, n:]) * size * part).repeated(
        2**halvings
    )
