"""How an attack on each channel shows in the innovations of a settled Kalman filter."""

import numpy as np

from ..arrays import Floats
from ..linalg import inverse, symmetric
from .linear import LinearModel

_DOUBLINGS = 12  # The filter counts as settled after 2¹² steps.


def settled_covariance(model: LinearModel, scale: Floats) -> Floats:
    """P(k|k-1) after many steps, by doubling the Riccati recursion.

    Unlike a solver of the algebraic equation, this gives an answer for every plant, detectable or not.
    `scale` is a typical variance of each state.
    """
    unit = np.sqrt(scale)
    A = (model.A * unit / unit[:, None]).T
    G = (model.C * unit).T @ inverse(model.R) @ (model.C * unit)
    H = model.Q / np.outer(unit, unit) + 1e-14 * np.eye(len(A))
    for _ in range(_DOUBLINGS):
        if max(np.abs(A).max(), np.abs(H).max()) > 1e8:
            break
        try:
            W = np.linalg.inv(np.eye(len(A)) + G @ H)
        except np.linalg.LinAlgError:
            break
        A, G, H = A @ W @ A, symmetric(G + A @ W @ G @ A.T), symmetric(H + A.T @ H @ W @ A)
    return np.asarray(H * np.outer(unit, unit))


def step_signatures(model: LinearModel, scale: Floats, steps: int) -> Floats:
    """The whitened innovations that a step of one causes: shape (steps, outputs, channels).

    The channels are the commands, then the readings. Row 0 is the first sample that can show the step.
    """
    (n, q), m = model.B.shape, len(model.C)
    P = settled_covariance(model, scale)
    precision = inverse(model.C @ P @ model.C.T + model.R)
    gain = model.A @ P @ model.C.T @ precision
    unit = np.sqrt(np.diag(precision))
    values, vectors = np.linalg.eigh(precision / np.outer(unit, unit))
    whitener = np.sqrt(values.clip(0))[:, None] * vectors.T * unit
    state_effect = np.hstack([model.B, np.zeros((n, m))])
    output_effect = np.hstack([model.D, np.eye(m)])
    loop, drive = model.A - gain @ model.C, state_effect - gain @ output_effect

    # The error of the prediction is e(t+1) = loop e(t) + drive, so e(t+s) = loopˢ e(t) + e(s) from rest.
    errors, power = np.zeros((1, n, q + m)), loop
    with np.errstate(all="ignore"):
        while len(errors) <= steps:
            errors = np.concatenate([errors, power @ errors + (loop @ errors[-1] + drive)])
            power = power @ power
        errors = np.where(output_effect.any(axis=0), errors[:steps], errors[1 : steps + 1])
        return np.asarray(np.nan_to_num(whitener @ (model.C @ errors + output_effect), posinf=0, neginf=0))
