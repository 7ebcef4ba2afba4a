"""A first-order model for a reading that comes only now and then, fitted from one reading to the next."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from ..arrays import Floats, Integers
from .residuals import folds

_POLES = np.append(0, np.exp(-1 / np.geomspace(0.5, 2000, 40)))
_PENALTIES = (1, 1e-2, 1e-4, 1e-6)


class SlowModel(NamedTuple):
    """y(k) = constant + pole y(k-1) + weights z(k-1) + e(k)."""

    pole: float
    weights: Floats
    constant: float
    held_back: Floats  # The error at each reading, predicted from the one before. NaN elsewhere.
    steps_of_noise: float  # Its variance, in those of e.


def fit_slow_sensor(y: Floats, z: Floats, k: Integers) -> SlowModel:
    """`z` has the commands and the other readings, without NaN."""
    readings = np.flatnonzero(~np.isnan(y))
    pairs = np.diff(k[readings]) == np.diff(readings)
    before, rows = readings[:-1][pairs], readings[1:][pairs]
    mean, centre = float(np.nanmean(y)), z.mean(axis=0)
    scale = np.where(np.ptp(z, axis=0) > 0, z.std(axis=0), np.inf)
    drivers = np.column_stack([(z - centre) / scale, np.ones(len(z))])

    def fitted(pole: float) -> list[SlowModel]:
        decay, filtered = pole ** (rows - before), lfilter([0, 1], [1, -pole], drivers, axis=0)
        X, target = (
            filtered[rows] - decay[:, None] * filtered[before],
            y[rows] - mean - decay * (y[before] - mean),
        )
        models = []
        for penalty in _PENALTIES:
            held_back = np.full(len(y), np.nan)
            for fold in folds(len(rows)):
                others = _ridge(np.delete(X, fold, axis=0), np.delete(target, fold), penalty)
                held_back[rows[fold]] = target[fold] - X[fold] @ others
            solution = _ridge(X, target, penalty)
            weights = solution[:-1] / scale
            constant = solution[-1] + (1 - pole) * mean - weights @ centre
            models.append(
                SlowModel(pole, weights, constant, held_back, np.mean(1 - decay**2) / (1 - pole**2))
            )
        return models

    # As a generator, since each model has an array as long as the log.
    models = (model for pole in _POLES.tolist() for model in fitted(pole))
    return min(models, key=lambda model: float(np.nanmean(model.held_back**2)))


def _ridge(X: Floats, target: Floats, penalty: float) -> Floats:
    gram = X.T @ X
    return np.asarray(np.linalg.solve(gram + np.diag(penalty * np.diag(gram) + 1e-12), X.T @ target))
