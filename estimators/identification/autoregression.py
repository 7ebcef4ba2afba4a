"""Fits y(k) = c + Σ A_i y(k-i) + Σ B_i u(k-i) + e(k) by ridge regression, chosen by cross-validation."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
from .residuals import folds, surprise
from .training_data import hold_missing

_ORDERS = (1, 2, 3, 4, 6, 8, 12)
_MOST_STATES = 100
_PENALTIES = np.geomspace(1, 1e-7, 15)  # For regressors of unit variance, and for each row.
_LEVEL_WEIGHT = 0.2  # Values are penalised less than changes: they carry the physics, and changes the noise.
_LARGEST_POLE = 0.9995


@dataclass(frozen=True, eq=False)
class Autoregression:
    """`A[i]` and `B[i]` belong to the lag i, so `A[0]` is zero and `B[0]` is the feed-through."""

    A: Floats
    B: Floats
    c: Floats
    held_back: Floats  # Each row's error under the model that was fitted without its fold. NaN where unknown.

    @property
    def order(self) -> int:
        return len(self.A) - 1


def fit_autoregression(
    y: Floats, u: Floats, follows: Flags, floor: Floats, unstable: bool = False
) -> Autoregression:
    """The simplest model that predicts held-back rows about as well as any.

    `follows` says which rows come one step after the row before. `floor` is the least variance of each e.
    The model is made stable, unless the plant is known to be `unstable`.
    """
    longest = max(1, min(_MOST_STATES // y.shape[1], len(y) // (10 * (y.shape[1] + u.shape[1]))))
    enough = 0.7 * usable(y, follows, 1).sum()
    orders = [p for p in _ORDERS if p == 1 or (p <= longest and usable(y, follows, p).sum() >= enough)]
    common = usable(y, follows, orders[-1])
    margin = max(0.02, 1.5 / np.sqrt(common.sum()))  # About the standard error of a log variance.

    def best_of(models: list[Autoregression]) -> Autoregression:
        losses = np.array([surprise(model.held_back[common], floor) for model in models])
        return models[int(np.argmax(losses <= losses.min() + margin))]

    choices = (False, True) if u.shape[1] else (False,)
    return best_of(
        [
            best_of(_ridge_path(y, u, usable(y, follows, p), p, direct, unstable))
            for p in orders
            for direct in choices
        ]
    )


def companion(A: Floats) -> Floats:
    """The state matrix in observer form, whose first block of states is y."""
    m, n = A.shape[1], A.shape[1] * (len(A) - 1)
    return np.hstack([np.vstack(list(A[1:])), np.eye(n, n - m)])


def usable(y: Floats, follows: Flags, order: int) -> Flags:
    """Rows with an unbroken past. A stray missing reading in it is held, but a longer outage is a break."""
    missing = np.isnan(y)
    broken = ~follows | np.roll((missing & np.roll(missing, 1, axis=0)).mean(axis=1) > 0.25, 1)
    broken[0] = True
    return np.asarray(np.convolve(broken, np.ones(order))[: len(y)] == 0)


def _ridge_path(
    y: Floats, u: Floats, rows: Flags, order: int, direct: bool, unstable: bool
) -> list[Autoregression]:
    """A model for each penalty, the highest first.

    The regressors are the latest values and the changes before them. What is penalised is the departure from
    each output's own first-order model, so a slow signal is pulled towards "as the last reading" and a white
    one towards its mean. All outputs share the penalty, which keeps the balances between them.
    """
    m, k, held = y.shape[1], np.flatnonzero(rows), hold_missing(y)
    z = np.hstack([held, u])
    blocks = [z[k - 1], *(z[k - lag] - z[k - lag - 1] for lag in range(1, order))]
    raw = np.hstack([*blocks, u[k] - u[k - 1]] if direct else blocks)
    scale = np.where(np.ptp(raw, axis=0) > 0, raw.std(axis=0), np.inf)
    scale[: z.shape[1]] *= _LEVEL_WEIGHT
    X = (raw - raw.mean(axis=0)) / scale
    filled = np.column_stack([np.interp(k, np.flatnonzero(~np.isnan(c)), c[~np.isnan(c)]) for c in y.T])
    before = held[k - 1] - held[k - 1].mean(axis=0)
    own = np.clip(
        (before * filled).sum(axis=0) / np.maximum((before**2).sum(axis=0), 1e-300), -1, _LARGEST_POLE
    )
    own[np.isinf(scale[:m])] = 0
    target = filled - own * held[k - 1]
    complete = np.asarray(~np.isnan(y[k]).any(axis=1))
    trusted = complete if complete.mean() > 0.6 else np.ones(len(k), dtype=np.bool_)

    errors = np.zeros((len(_PENALTIES), *target.shape))
    for fold in folds(len(k)):
        others = trusted.copy()
        others[fold] = False
        weights, constants = _solve(X[others], target[others])
        errors[:, fold] = target[fold] - X[fold] @ weights - constants

    models = []
    for weights, error in zip(_solve(X[trusted], target[trusted])[0], errors, strict=True):
        lags = _by_lag(weights.T / scale, m, z.shape[1], order)
        lags[1, :, :m] += np.diag(own)
        fitted = sum(z[k - lag] @ lags[lag].T for lag in range(order + 1))
        if not unstable:
            lags[:, :, :m] = _stabilised(lags[:, :, :m])
        predicted = sum(z[k - lag] @ lags[lag].T for lag in range(order + 1))
        held_back = np.full(y.shape, np.nan)
        held_back[k] = np.where(
            np.isnan(y[k]), np.nan, error + fitted - predicted - np.mean(fitted - predicted, axis=0)
        )
        constant = (filled - predicted)[trusted].mean(axis=0)
        models.append(Autoregression(lags[:, :, :m], lags[:, :, m:], constant, held_back))
    return models


def _solve(X: Floats, target: Floats) -> tuple[Floats, Floats]:
    """The weights and the constant for every penalty."""
    mean = X.mean(axis=0)
    values, vectors = np.linalg.eigh((X - mean).T @ (X - mean) / len(X))
    projected = vectors.T @ ((X - mean).T @ target) / len(X)
    weights = vectors @ (projected / (values.clip(0)[:, None] + _PENALTIES[:, None, None]))
    return weights, (target.mean(axis=0) - mean @ weights)[:, None]


def _by_lag(slopes: Floats, m: int, width: int, order: int) -> Floats:
    """From the weights of values and changes to those of [y; u] at each lag."""
    lags = np.zeros((order + 1, m, width))
    lags[1] = slopes[:, :width]
    for lag in range(1, order):
        lags[lag] += slopes[:, lag * width : (lag + 1) * width]
        lags[lag + 1] -= slopes[:, lag * width : (lag + 1) * width]
    if slopes.shape[1] > order * width:
        lags[0, :, m:] += slopes[:, order * width :]
        lags[1, :, m:] -= slopes[:, order * width :]
    return lags


def _stabilised(A: Floats) -> Floats:
    """With all poles drawn in by one factor, if any is too near the unit circle or beyond it."""
    radius = np.abs(np.linalg.eigvals(companion(A))).max()
    return (
        A
        if radius <= _LARGEST_POLE
        else np.asarray(A * (_LARGEST_POLE / radius) ** np.arange(len(A))[:, None, None])
    )
