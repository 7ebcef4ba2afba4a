"""The nonlinear model: its linearisation at a point, and its transition over a gap."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..arrays import Flags, Floats
from ..kernels.autodiff import Tape
from ..kernels.compile import kernel
from ..kernels.dynamics import Dynamics
from ..kernels.linearisation import NonlinearTerms, linearise_reading, linearise_step
from .linear import LinearModel, MultiStepTransition

_INTEGRATED_STEPS = 500  # Steps of a gap that are integrated one by one.


@dataclass(frozen=True, eq=False)
class NonlinearModel:
    """x' = f(x, u) + w and y = h(x, u) + v, with cov w = Q + Σ Π_i xᵀ Γ_i x."""

    f: Tape
    h: Tape
    Pi: Floats
    Gamma: Floats
    period: float  # Zero in discrete time.
    base: LinearModel  # Holds Q, R, P0 and the operating point. Its A, B, C and D are zero.

    is_linear: ClassVar[bool] = False

    def linearise(self, x: Floats, u: Floats) -> tuple[LinearModel, Floats, Floats]:
        local = self.base.affine()
        _linearise(self._terms(), local, x.copy(), np.zeros_like(local.A), u.copy())
        with np.errstate(all="ignore"):
            following, reading = local.A @ x + local.drift, local.C @ x + local.offset
        return replace(self.base, A=local.A, B=local.B, C=local.C, D=local.D, Q=local.Q), following, reading

    def readings(self, x: Floats, u: Floats) -> Floats:
        y = np.full((len(x), len(self.base.R)), np.nan)
        for i in np.flatnonzero(np.isfinite(x).all(axis=1)):
            y[i] = self.linearise(x[i], u[i])[2]
        return y

    def feed_through(self) -> Flags:
        n, q = self.base.B.shape
        return np.isin(np.arange(n, n + q), [*self.h.operations[:, 1:3].flat, *self.h.outputs[:, 2]])

    def over_gap(self, x: Floats, u: Floats, steps: int) -> tuple[MultiStepTransition, Floats]:
        """Linearised along the path from x. B has one more column, for the constant term.

        After `_INTEGRATED_STEPS` the mean stays put, and the range of the path's second half counts as noise.
        """
        terms, local, zero = self._terms(), self.base.affine(), np.zeros_like(self.base.A)
        step = MultiStepTransition(local.A, local.B, local.Q)  # `_linearise` overwrites these in place.
        total, point, path = step.repeated(0), x.copy(), []
        for _ in range(min(steps, _INTEGRATED_STEPS)):
            _linearise(terms, local, point, zero, u)
            point = local.A @ point + local.drift
            total = total.then(step)
            path.append(point)
        if steps > _INTEGRATED_STEPS:
            total = total.then(step.repeated(steps - _INTEGRATED_STEPS))
            total.Q[:] += np.diag(np.ptp(path[_INTEGRATED_STEPS // 2 :], axis=0) ** 2)
        constant = point - total.A @ x - total.B @ (u - self.base.u0)
        return total._replace(B=np.column_stack([total.B, constant])), np.append(u - self.base.u0, 1)

    def kernel_arrays(self) -> tuple[Dynamics, NonlinearTerms, Floats]:
        terms = self._terms()
        return self.base.affine(), terms, terms.extra_noise

    def _terms(self) -> NonlinearTerms:
        return NonlinearTerms.make(
            self.f, self.h, self.base.Q, self.Pi, self.Gamma, self.period, len(self.base.u0)
        )


@kernel
def _linearise(nonlinear: NonlinearTerms, dynamics: Dynamics, x: Floats, P: Floats, u: Floats) -> None:
    linearise_step(nonlinear, dynamics, x, P, u)
    linearise_reading(nonlinear, dynamics, x, u)
