"""Least squares on the recent past, with which the effect of a command is tested."""

from collections.abc import Iterable

import numpy as np

from ...arrays import Floats, Integers
from ..training_data import hold_missing

_MOST_ROWS = 6000
_OWN_LAGS = 4


class Past:
    """Rows that have `memory` steps before them without a gap, with all signals at unit variance."""

    def __init__(self, u: Floats, y: Floats, k: Integers, memory: int) -> None:
        """Readings that are constant or often missing are left out; `outputs` are the others' columns."""
        spread = np.nanstd(y, axis=0)
        self.outputs = np.flatnonzero((spread > 0) & (np.isnan(y).mean(axis=0) < 0.2))
        self.u, self.y = _standardised(u), _standardised(hold_missing(y[:, self.outputs]))
        complete = np.convolve(np.isnan(y[:, self.outputs]).any(axis=1), np.ones(3))[: len(k)] == 0
        rows = np.flatnonzero(k[memory:] - k[: max(len(k) - memory, 0)] == memory) + memory
        self.rows = rows[complete[rows]][-_MOST_ROWS:]
        self.order = _OWN_LAGS if len(self.rows) > 20 * _OWN_LAGS * (len(self.outputs) + u.shape[1]) else 2

    @property
    def is_enough(self) -> bool:
        width = (self.order + 1) * (self.y.shape[1] + self.u.shape[1])
        return len(self.outputs) > 0 and len(self.rows) >= max(150, 4 * width)

    def lagged(self, values: Floats, lags: Iterable[int]) -> Floats:
        return np.column_stack([values[self.rows - lag] for lag in lags])

    def regression(self, without: int | None = None) -> "Regression":
        """Of the readings on their own past and that of the commands, except one."""
        u = self.u if without is None else np.delete(self.u, without, axis=1)
        known = [self.lagged(self.y, range(1, self.order + 1)), self.lagged(u, range(self.order + 1))]
        return Regression(np.column_stack([np.ones(len(self.rows)), *known]), self.y[self.rows])


class Regression:
    def __init__(self, X: Floats, targets: Floats) -> None:
        self._basis = _basis(X)
        self.errors = self._unexplained(targets)

    def variances(self, further: Floats | None = None) -> Floats:
        """Of each target's error, with these further regressors. It allows for their number."""
        errors, freedom = self.errors, len(self.errors) - self._basis.shape[1]
        if further is not None:
            basis = _basis(self._unexplained(further))
            errors, freedom = errors - basis @ (basis.T @ errors), freedom - basis.shape[1]
        return np.asarray((errors**2).sum(axis=0) / max(freedom, 1) + 1e-10)

    def _unexplained(self, values: Floats) -> Floats:
        return np.asarray(values - self._basis @ (self._basis.T @ values))


def _basis(X: Floats) -> Floats:
    """Orthonormal columns that span those of X, whose entries are of the order of one."""
    values, vectors = np.linalg.eigh(X.T @ X)
    kept = values > 1e-9 * len(X)
    return np.asarray(X @ (vectors[:, kept] / np.sqrt(values[kept])))


def _standardised(values: Floats) -> Floats:
    spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)
    return np.asarray((values - values.mean(axis=0)) / spread)
