"""The largest arrival rate at which Chabir et al.'s LMI (34) holds. It needs cvxpy."""

import math
import warnings
from importlib import import_module

import numpy as np

from ..arrays import Floats
from .packet_loss_covariance import LossyFilter
from .subspaces import eigenvalues, radius

_LARGEST_STATE = {1: 16, 2: 14, 3: 12, 4: 10}  # States plus inputs, by the number of channels.
_STEPS = 1000  # The rate is found to one part in so many.


class NoSolver(Exception):
    """cvxpy, or its Clarabel solver, is not installed."""


def limits() -> str:
    sizes = ", ".join(map(str, _LARGEST_STATE.values()))
    return f"1 to {len(_LARGEST_STATE)} channels, with at most {sizes} states plus inputs respectively"


def fits(lossy: LossyFilter) -> bool:
    return len(lossy.A) <= _LARGEST_STATE.get(lossy.channels, 0)


def sufficient_rate(lossy: LossyFilter, necessary_rate: float) -> float:
    """By bisection: an arrival only adds an unknown, so a rate that is safe makes all lower ones safe."""
    inequality = _Inequality(lossy)
    safe, unsafe = 0, math.floor(necessary_rate * _STEPS) + 1
    trial = unsafe - 1  # The necessary condition is often tight.
    while unsafe - safe > 1:
        if inequality.holds(lossy.chances(trial / _STEPS)):
            safe = trial
        else:
            unsafe = trial
        trial = (safe + unsafe) // 2
    return safe / _STEPS


class _Inequality:
    """(34) by its Schur complement, a small block for each pattern of arrivals:

    Y > Σ p_j Z_j,   [[Z_j, Ωʲ], [Ωʲᵀ, Y]] ≥ 0,   Ωʲ = Y Āʲ + Kʲ C̄ʲ,   Y ≤ I
    """

    def __init__(self, lossy: LossyFilter) -> None:
        try:
            cp = import_module("cvxpy")
        except ImportError as error:
            raise NoSolver from error
        if "CLARABEL" not in cp.installed_solvers():
            raise NoSolver
        size = len(lossy.A)
        self._failure = cp.SolverError
        self._Y = Y = cp.Variable((size, size), symmetric=True)
        self._chances = cp.Parameter(len(lossy.patterns), nonneg=True)
        self._loops = []
        margin, spent, constraints = cp.Variable(), 0, [np.eye(size) - Y >> 0]
        for j, (A, C) in enumerate(lossy.pairs()):
            K = cp.Variable((size, len(C))) if len(C) else None
            omega = Y @ A if K is None else Y @ A + K @ C
            Z = cp.Variable((size, size), symmetric=True)
            constraints.append(cp.bmat([[Z, omega], [omega.T, Y]]) >> 0)
            spent += self._chances[j] * Z
            self._loops.append((A, K, C))
        constraints.append(Y - spent - margin * np.eye(size) >> 0)
        self._problem = cp.Problem(cp.Maximize(margin), constraints)

    def holds(self, chances: Floats) -> bool:
        """Checks the solver's answer: its gains must make the error's second moment contract."""
        self._chances.value = chances
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                self._problem.solve(solver="CLARABEL", max_iter=50)
            if self._Y.value is None:
                return False
            Y = self._Y.value
            loops = [A if K is None else A + np.linalg.solve(Y, K.value) @ C for A, K, C in self._loops]
            moment = np.sum([p * np.kron(loop, loop) for p, loop in zip(chances, loops, strict=True)], axis=0)
            return radius(eigenvalues(moment)) < 1 - 1e-9
        except (self._failure, np.linalg.LinAlgError):
            return False
