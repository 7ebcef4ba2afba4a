"""Ranks, hidden subspaces and invariant zeros, by orthogonal reductions of a system without units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats

Roots = NDArray[np.complex128]

NEGLIGIBLE = 1e-9
"""A singular value below this is zero."""
ON_CIRCLE = 1e-6
"""A root this near the unit circle is on it. A double root is only known to about 1e-8."""


class System(NamedTuple):
    A: Floats
    B: Floats
    C: Floats
    D: Floats

    def driven_by(self, inputs: Sequence[int]) -> "System":
        return System(self.A, self.B[:, inputs], self.C, self.D[:, inputs])

    def dual(self) -> "System":
        return System(self.A.T, self.C.T, self.B.T, self.D.T)


class OutputNulling(NamedTuple):
    """How a system can move while its outputs stay zero."""

    states: Floats  # An orthonormal basis of the states from which some input keeps them zero.
    zeros: Roots  # The invariant zeros, largest first. Without inputs, the unobservable poles.
    free_inputs: int  # How many combinations of inputs never show, whatever their waveform.


def split(M: Floats) -> tuple[Floats, Floats]:
    """Orthonormal bases, as columns, of the row space and of the null space."""
    if not M.size:
        return np.zeros((M.shape[1], 0)), np.eye(M.shape[1])
    _, values, rows = np.linalg.svd(M, full_matrices=M.shape[0] < M.shape[1])
    rank = int((values > NEGLIGIBLE).sum())
    return rows[:rank].T, rows[rank:].T


def eigenvalues(A: Floats) -> Roots:
    """Largest first."""
    values = np.linalg.eigvals(A).astype(np.complex128)
    return values[np.lexsort((-values.imag, -np.abs(values)))]


def radius(values: Roots) -> float:
    return float(np.abs(values).max(initial=0))


def lasting(values: Roots) -> Roots:
    """The roots whose motion does not die out."""
    return values[np.abs(values) >= 1 - ON_CIRCLE]


def involved(names: Sequence[str], basis: Floats) -> list[str]:
    """The signals that take part in a subspace."""
    weights = np.linalg.norm(basis, axis=1)
    return [name for name, weight in zip(names, weights, strict=True) if weight > 1e-6 * weights.max()]


def output_nulling(system: System) -> OutputNulling:
    reduced, states = _reduce(system)
    square, _ = _reduce(reduced.dual())
    zeros = eigenvalues(square.A - square.B @ np.linalg.solve(square.D, square.C))
    return OutputNulling(states, zeros, system.B.shape[1] - len(reduced.D))


def _reduce(system: System) -> tuple[System, Floats]:
    """A system with the same zeros whose D has full row rank, and the basis of its states.

    Outputs that no input reaches pin some states to zero. Those states go, and their equations become
    outputs. Unlike the rank of [C; CA; CA²; ...], this takes no powers of A.
    """
    A, B, C, D = system
    basis = np.eye(len(A))
    while True:
        fed, unfed = split(D.T)
        pinned, free = split(unfed.T @ C)
        C, D = fed.T @ C, fed.T @ D
        if not pinned.shape[1]:
            return System(A, B, C, D), basis
        moved = A @ free
        C, D = np.vstack([pinned.T @ moved, C @ free]), np.vstack([pinned.T @ B, D])
        A, B, basis = free.T @ moved, free.T @ B, basis @ free
