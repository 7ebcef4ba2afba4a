"""The plant as the kernels see it: an affine step and an affine reading."""

from typing import NamedTuple

from ..arrays import Floats
from .algebra import multiply
from .compile import step
from .simd import add


class Dynamics(NamedTuple):
    """x' = A x + drift + w and y = C x + offset + v. The commands enter through `drift` and `offset`."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    Q: Floats
    R: Floats
    drift: Floats
    offset: Floats
    drift_at_zero: Floats
    offset_at_zero: Floats


@step
def prepare_step(dynamics: Dynamics, x: Floats, u: Floats) -> None:
    """Set up the step from the state x under the command u."""
    multiply(dynamics.drift, dynamics.B, u)
    add(dynamics.drift, 1.0, dynamics.drift_at_zero)


@step
def prepare_reading(dynamics: Dynamics, x: Floats, u: Floats) -> None:
    """Set up the reading of the state x under the command u."""
    multiply(dynamics.offset, dynamics.D, u)
    add(dynamics.offset, 1.0, dynamics.offset_at_zero)
