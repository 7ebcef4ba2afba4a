"""The usual baseline of process monitoring: principal components, with Hotelling's T² and the residual Q."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

EXPLAINED = 0.9  # The share of the variance that the kept components explain.
QUANTILE = 0.99  # Of each statistic over the training rows: its limit.


class Pca:
    def __init__(self, training: Floats, quantile: float = QUANTILE) -> None:
        self._mean, spread = training.mean(axis=0), training.std(axis=0)
        # A column that never moved keeps its own unit, so that a move shows in Q.
        self._scale = np.where(np.ptp(training, axis=0) > 0, spread, 1.0)
        _, singular, directions = np.linalg.svd(self._standardised(training), full_matrices=False)
        variances = singular**2 / (len(training) - 1)
        kept = int(np.searchsorted(np.cumsum(variances) / variances.sum(), EXPLAINED)) + 1
        self._variances, self._directions = variances[:kept], directions[:kept]
        self._limits = np.quantile(self._statistics(training), quantile, axis=0)
        # Where the kept components span all the training rows, Q is only rounding error.
        self._limits = np.maximum(self._limits, 1e-12)

    def alarms(self, rows: Floats) -> NDArray[np.bool_]:
        """Where T² or Q is over its limit."""
        return (self._statistics(rows) > self._limits).any(axis=1)

    def contributions(self, rows: Floats) -> Floats:
        """For each row and column, how far correcting that column alone would lower T² and Q together.

        This is the reconstruction-based contribution to the sum of the two, each divided by its limit.
        """
        kept = self._directions
        t_squared, q = kept.T / self._variances @ kept, np.eye(kept.shape[1]) - kept.T @ kept
        combined = t_squared / self._limits[0] + q / self._limits[1]
        return (self._standardised(rows) @ combined) ** 2 / np.diag(combined)

    def _standardised(self, rows: Floats) -> Floats:
        return (rows - self._mean) / self._scale

    def _statistics(self, rows: Floats) -> Floats:
        z = self._standardised(rows)
        scores = z @ self._directions.T
        residual = z - scores @ self._directions
        return np.column_stack([(scores**2 / self._variances).sum(axis=1), (residual**2).sum(axis=1)])
