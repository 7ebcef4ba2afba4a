"""What the estimators and the simulator ask of a plant's model, whatever its kind."""

from typing import ClassVar, Protocol

from ..arrays import Flags, Floats
from ..kernels.dynamics import Dynamics
from ..kernels.linearisation import NonlinearTerms
from .linear import LinearModel, MultiStepTransition


class Model(Protocol):
    """x(k+1) = f(x(k), u(k)) + w(k),  y(k) = h(x(k), u(k)) + v(k)."""

    is_linear: ClassVar[bool]

    def linearise(self, x: Floats, u: Floats) -> tuple[LinearModel, Floats, Floats]:
        """The Jacobians and the noise at (x, u), then f(x, u) and h(x, u)."""

    def readings(self, x: Floats, u: Floats) -> Floats:
        """h for each row of x and u. NaN where x is unknown."""

    def feed_through(self) -> Flags:
        """For each input, whether h depends on it."""

    def over_gap(self, x: Floats, u: Floats, steps: int) -> tuple[MultiStepTransition, Floats]:
        """The transition over so many steps from x with u held, and the vector that its B multiplies."""

    def kernel_arrays(self) -> tuple[Dynamics, NonlinearTerms, Floats]:
        """New arrays for one kernel. What is added to the last of them is added to the covariance of w."""
