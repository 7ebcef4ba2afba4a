"""The nonlinear model: its linearisation at a point, and its motion over a gap."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..kernels.autodiff import Tape
from ..kernels.compile import kernel
from ..kernels.dynamics import Dynamics
from ..kernels.linearisation import Curve, linearise_reading, linearise_step
from .linear import LinearModel, Span

_FOLLOWED = 500  # Steps of a gap that are integrated one by one.


@dataclass(frozen=True, eq=False)
class NonlinearModel:
    """x' = f(x, u) + w and y = h(x, u) + v, with cov w = Q + Σ Π_i xᵀ Γ_i x."""

    f: Tape
    h: Tape
    Q: Floats
    Pi: Floats
    Gamma: Floats
    period: float  # Zero in discrete time.
    inputs: int

    def curve(self) -> Curve:
        return Curve.make(self.f, self.h, self.Q, self.Pi, self.Gamma, self.period, self.inputs)

    def feed_through(self) -> list[bool]:
        """For each input, whether h mentions it."""
        used = {*self.h.operations[:, 1:3].flat, *self.h.outputs[:, 2]}
        return [len(self.Q) + j in used for j in range(self.inputs)]

    def around(self, model: LinearModel, x: Floats, u: Floats) -> tuple[LinearModel, Floats, Floats]:
        """`model` with the Jacobians and the noise at (x, u); the next state; and the reading at x."""
        local = Dynamics.of(model)
        _linearise(self.curve(), local, x.copy(), np.zeros_like(local.A), u.copy())
        with np.errstate(all="ignore"):
            following, reading = local.A @ x + local.drift, local.C @ x + local.offset
        return replace(model, A=local.A, B=local.B, C=local.C, D=local.D, Q=local.Q), following, reading

    def across(self, model: LinearModel, x: Floats, u: Floats, steps: int) -> Span:
        """The steps of a gap, linearised along the path from x. The last column of its B is a constant term.

        Past `_FOLLOWED` steps the mean stays where it is, and the path's late swing counts as noise.
        """
        n, curve, local = len(x), self.curve(), Dynamics.of(model)
        span, point, none, path = (
            Span(np.eye(n), np.zeros((n, len(u))), np.zeros((n, n))),
            x.copy(),
            np.zeros((n, n)),
            [],
        )
        for _ in range(min(steps, _FOLLOWED)):
            _linearise(curve, local, point, none, u)
            point = local.A @ point + local.drift
            span = span.then(Span(local.A, local.B, local.Q))
            path.append(point)
        if steps > _FOLLOWED:
            span = span.then(Span(local.A, local.B, local.Q).repeated(steps - _FOLLOWED))
            span.Q[:] += np.diag(np.ptp(path[_FOLLOWED // 2 :], axis=0) ** 2)
        constant = point - span.A @ x - span.B @ (u - model.u0)
        return span._replace(B=np.column_stack([span.B, constant]))


@kernel
def _linearise(curve: Curve, dynamics: Dynamics, x: Floats, P: Floats, u: Floats) -> None:
    linearise_step(curve, dynamics, x, P, u)
    linearise_reading(curve, dynamics, x, u)
