"""The plant as the kernels see it: an affine step and an affine reading."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..models.linear import LinearModel
from .algebra import add, multiply
from .compile import step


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

    @staticmethod
    def of(model: LinearModel) -> "Dynamics":
        A, B, C, D, Q, R = (
            np.array(M, order="C") for M in (model.A, model.B, model.C, model.D, model.Q, model.R)
        )
        return Dynamics(
            A, B, C, D, Q, R, np.zeros(len(A)), np.zeros(len(C)), -B @ model.u0, model.y0 - D @ model.u0
        )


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
