"""The plant file's `model`, which gives the states, and how well it predicts each reading."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from .autoregression import Autoregression, fit_autoregression
from .recognition.sampling import reading_interval
from .residuals import robust_covariance
from .slow_sensors import fit_slow_sensor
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


def linear_model(data: TrainingData) -> tuple[dict[str, Any], list[SignalFit]]:
    """The keys `states` and `model` of a plant file, and the model's errors."""
    floor = least_variances(data)
    model, steps_of_noise = _fitted(data, floor)
    errors = (model.held_back / np.sqrt(steps_of_noise))[~np.isnan(model.held_back).all(axis=1)]
    states = [name + "+" * lag for lag in range(model.order) for name in data.output_names]
    keys: dict[str, Any] = {"states": states} if len(set(states)) == len(states) else {}
    keys["model"] = model_section(model, robust_covariance(errors, floor), hold_missing(data.y), data.u)
    signals = [
        _signal_fit(*each) for each in zip(data.output_names, data.y.T, model.held_back.T, strict=True)
    ]
    return keys, signals


def _fitted(data: TrainingData, floor: Floats) -> tuple[Autoregression, Floats]:
    """Slow sensors follow the commands and the other readings, which do not depend on them in turn.

    Also returns how many steps of noise each reading's held-back errors hold.
    """
    (count, m), q = data.y.shape, data.u.shape[1]
    fast = np.array([reading_interval(column) == 1 for column in data.y.T])
    rest = (
        fit_autoregression(data.y[:, fast], data.u, data.follows, floor[fast], data.unstable)
        if fast.any()
        else None
    )
    lags = rest.order + 1 if rest else 2
    model = Autoregression(np.zeros((lags, m, m)), np.zeros((lags, m, q)), np.zeros(m), np.empty((count, m)))
    if rest:
        model.A[np.ix_(np.arange(lags), fast, fast)], model.B[:, fast] = rest.A, rest.B
        model.c[fast], model.held_back[:, fast] = rest.c, rest.held_back
    drivers, steps_of_noise = np.hstack([data.u, hold_missing(data.y[:, fast])]), np.ones(m)
    for i in np.flatnonzero(~fast):
        model.A[1, i, i], weights, model.c[i], model.held_back[:, i], steps_of_noise[i] = fit_slow_sensor(
            data.y[:, i], drivers, data.k
        )
        model.B[1, i], model.A[1, i, fast] = weights[:q], weights[q:]
    return model, steps_of_noise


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
