"""The intermittent-input filter's covariance under random packet loss. Equations are Chabir et al.'s."""

from collections.abc import Iterator
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..arrays import Flags, Floats
from ..linalg import root, symmetric
from .normalised_plant import NormalisedPlant
from .subspaces import ON_CIRCLE, output_nulling, radius

MOST_CHANNELS = 8
"""Up to so many separate channels, every pattern of arrivals is listed."""

_MOST_STEPS = 20_000
_WORK = 2e9  # Multiplications, roughly, that the search for a fixed point may take.
_DIVERGED = 1e12  # Times the covariance after the first steps.


class Covariances(NamedTuple):
    predicted: Floats
    filtered: Floats


class LossyFilter:
    """X = [x; ν] moves by Ā = [[A, B], [0, I]], and an arrived command frees its column of F̄ = [B; I].

    The plant needs D = 0 and rank(CB) = q. The readings are whitened, and X is counted in `units`.
    """

    def __init__(self, subject: NormalisedPlant) -> None:
        model, (A, B, _, _) = subject.plant.model, subject.system
        (n, q), x = B.shape, subject.units.states
        self._system = subject.system
        self.units = np.concatenate([x, subject.units.inputs])
        self.A = np.block([[A, B], [np.zeros((q, n)), np.eye(q)]])
        self.F = np.vstack([B, np.eye(q)])
        self.C = np.pad(np.linalg.solve(root(model.R), model.C * x), ((0, 0), (0, q)))
        self.W = np.pad(model.Q / np.outer(x, x), (0, q))
        self.P0 = np.pad(model.P0 / np.outer(x, x), (0, q))
        self.channels = 1 if subject.plant.network.channels == "single" else q
        self.listed = self.channels <= MOST_CHANNELS
        # Beyond the limit, only the pattern in which everything arrives: it is the worst.
        rows = list(product([False, True], repeat=self.channels)) if self.listed else [(True,) * q]
        self._arrivals = np.sum(rows, axis=1)
        self.patterns: Flags = np.broadcast_to(rows, (len(rows), q))

    def chances(self, rate: float) -> Floats:
        """p_j, the probability of each pattern."""
        return np.asarray(rate**self._arrivals * (1 - rate) ** (self.channels - self._arrivals), np.float64)

    def pairs(self) -> Iterator[tuple[Floats, Floats]]:
        """(Āʲ, C̄ʲ): what is left to filter once the arrived commands are solved for."""
        for pattern in self.patterns:
            F = self.F[:, pattern]
            spare = np.linalg.qr(self.C @ F, mode="complete")[0][:, F.shape[1] :]
            yield self.A - self.A @ F @ np.linalg.pinv(self.C @ F) @ self.C, spare.T @ self.C

    def necessary_rate(self) -> float:
        """The rate above which (33), p_j ρ_j² ≤ 1, first fails.

        Outside the unit circle, the unobservable poles of (Āʲ, C̄ʲ) are the invariant zeros of the plant
        with only the arrived commands as inputs.
        """
        limit = 1.0
        for j, pattern in enumerate(self.patterns):
            growth = radius(output_nulling(self._system.driven_by(np.flatnonzero(pattern).tolist())).zeros)
            likeliest = self._arrivals[j] / self.channels
            if growth > 1 + ON_CIRCLE and self.chances(likeliest)[j] > growth**-2:
                crossing = likeliest and brentq(self._excess, 0, likeliest, args=(j, growth))
                limit = min(limit, float(crossing))
        return limit

    def bounds(self, rate: float) -> Iterator[Covariances]:
        """S(k) of (40), which bounds the mean of P(k|k-1), and the bound on P(k|k) that follows from it."""
        chances = self.chances(rate)
        patterns, chances = self.patterns[chances > 0], chances[chances > 0]
        free = patterns[:, :, None] & patterns[:, None, :]
        identity, CF, S = np.eye(self.F.shape[1]), self.C @ self.F, self.P0
        while True:
            precision = np.linalg.inv(self.C @ S @ self.C.T + np.eye(len(self.C)))
            K = S @ self.C.T @ precision
            # (17) for every pattern at once. Only this term of f_j depends on the pattern.
            Q = np.linalg.inv(np.where(free, CF.T @ precision @ CF, identity)) * free
            rest = np.eye(len(S)) - K @ self.C
            P = symmetric(rest @ (S + self.F @ np.tensordot(chances, Q, 1) @ self.F.T) @ rest.T + K @ K.T)
            yield Covariances(S, P)
            S = self.A @ P @ self.A.T + self.W

    def settled_bound(self, rate: float) -> Covariances | None:
        """The fixed point (41), or None if (40) does not reach one within the work allowed."""
        cost = (len(self.A) + len(self.C)) ** 3 + 40 * self.patterns.size * self.F.shape[1]
        before, ceiling = np.full(len(self.A), np.inf), np.inf
        steps = int(np.clip(_WORK / cost, 100, _MOST_STEPS))
        for step, bound in enumerate(islice(self.bounds(rate), steps)):
            now = np.diag(bound.predicted)
            if not now.max() < ceiling:
                return None
            if (np.abs(now - before) <= 1e-9 * now + 1e-15 * now.max()).all():
                return bound
            if step == 2:
                ceiling = _DIVERGED * (1 + now.max())
            before = now
        return None

    def trace(self, P: Floats) -> float:
        """In the plant's own units, as the papers plot it."""
        return float(np.diag(P) @ self.units**2)

    def _excess(self, rate: float, j: int, growth: float) -> float:
        return float(self.chances(rate)[j] - growth**-2)
