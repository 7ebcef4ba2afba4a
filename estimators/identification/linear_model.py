"""The plant file's `model`, which gives the states, and how well it predicts each reading."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from .autoregression import fit_autoregression, usable
from .residuals import robust_covariance
from .state_space import model_section
from .training_data import TrainingData, hold_missing


@dataclass(frozen=True)
class SignalFit:
    """Root mean squares of one-step errors on held-back rows."""

    name: str
    error: float
    error_of_last: float  # Of "the same as the last reading".
    error_of_mean: float

    @property
    def explained(self) -> float | None:
        return 1 - (self.error / self.error_of_mean) ** 2 if self.error_of_mean else None


def linear_model(data: TrainingData) -> tuple[dict[str, Any], int, list[SignalFit]]:
    """The keys `states` and `model` of a plant file, the order of the autoregression, and its errors."""
    floor = least_variances(data)
    model = fit_autoregression(data.y, data.u, data.follows, floor)
    errors = model.held_back[usable(data.y, data.follows, model.order)]
    states = [name + "+" * lag for lag in range(model.order) for name in data.output_names]
    keys: dict[str, Any] = {"states": states} if len(set(states)) == len(states) else {}
    keys["model"] = model_section(model, robust_covariance(errors, floor), hold_missing(data.y), data.u)
    signals = [
        _signal_fit(*each) for each in zip(data.output_names, data.y.T, model.held_back.T, strict=True)
    ]
    return keys, model.order, signals


def least_variances(data: TrainingData) -> Floats:
    """Hidden noise, or else something small. A constant is evidence like any other signal."""
    spread, size = np.nanstd(data.y, axis=0), np.abs(np.nanmean(data.y, axis=0))
    constant = np.nanmax(data.y, axis=0) == np.nanmin(data.y, axis=0)
    least = np.where(constant, 1e-4 * np.where(size > 0, size, 1), 1e-4 * spread + 1e-7 * size)
    return np.asarray(np.maximum(least, data.noise_floor) ** 2)


def _signal_fit(name: str, y: Floats, errors: Floats) -> SignalFit:
    changes = y - np.roll(hold_missing(y[:, None])[:, 0], 1)
    rows = ~np.isnan(errors)
    if not rows.any() or np.ptp(y[rows]) == 0:
        return SignalFit(name, 0.0, 0.0, 0.0)
    return SignalFit(
        name, *(float(np.sqrt(np.mean(values[rows] ** 2))) for values in (errors, changes, y - np.nanmean(y)))
    )
