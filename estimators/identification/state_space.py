"""An autoregression as the `model` of a plant file."""

from typing import Any

import numpy as np

from ..arrays import Floats
from ..linalg import inverse
from .autoregression import Autoregression, companion

_DIGITS = 8
_SENSOR_SHARE = 1e-3  # Of a reading's own unpredictable variance. The rest is process noise.
_START = 100.0  # A log may begin anywhere within ten deviations of the mean.


def model_section(model: Autoregression, S: Floats, y: Floats, u: Floats) -> dict[str, Any]:
    """In observer form: the first states are y - y0 - D (u - u0), and the others what the past adds to them.

    S is the covariance of the prediction error. The Kalman filter of this model is the autoregression itself.
    """
    m, A, D = len(S), companion(model.A), model.B[0]
    n, u0 = len(A), _rounded(u.mean(axis=0), 4)
    B = np.vstack(list(model.B[1:] + model.A[1:] @ D))
    y0 = np.linalg.solve(np.eye(m) - model.A.sum(axis=0), model.c + model.B.sum(axis=0) @ u0)

    first = y - y0 - (u - u0) @ D.T
    states = np.zeros((len(y), n))
    states[:, :m] = first
    for lag in range(model.order, 1, -1):  # x_i(k+1) = x_(i+1)(k) + A_i x_1(k) + B_i (u(k) - u0)
        rows = slice((lag - 1) * m, lag * m)
        later = states[:, lag * m : (lag + 1) * m] if lag < model.order else 0
        states[:, rows] = np.roll(first @ A[rows, :m].T + (u - u0) @ B[rows].T + later, 1, axis=0)
    Q = np.pad(S, (0, n - m))
    section = {"A": A, "B": B, "C": np.eye(m, n), "D": D, "u0": u0, "y0": y0, "x0": states.mean(axis=0)}
    section |= {"Q": Q, "R": _rounded(_SENSOR_SHARE / np.diag(inverse(S)), 3)}
    section["P0"] = _rounded(_START * (states.var(axis=0) + np.tile(np.diag(S), model.order)), 3)
    if not D.any():
        del section["D"]
    if not u0.size:
        del section["B"], section["u0"]
    # Q is nearly singular where signals nearly repeat one another, and rounding could make it indefinite.
    digits = {"Q": 12}
    values = {key: _rounded(value, digits.get(key, _DIGITS)).tolist() for key, value in section.items()}
    return {"kind": "linear", "time": "discrete", **values}


def to_digits(value: float, digits: int) -> float:
    """So many significant digits, and no negative zero."""
    return float(f"{value:.{digits}g}") + 0.0


def _rounded(values: Floats, digits: int) -> Floats:
    return np.array([to_digits(value, digits) for value in values.flat]).reshape(values.shape)
