"""Sets the monitor's alarm from the errors on held-back rows."""

from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.special import chdtri

from ..arrays import Floats
from ..linalg import inverse
from ..loading import parse_plant
from ..methods.monitor.ewma_alarm import EwmaAlarm, alarm_share
from ..methods.monitor.settings import MonitorSettings
from ..methods.registry import create_estimator
from ..models.linear import LinearModel
from .residuals import folds, misfits, robust_covariance

WINDOW = 8
_EPISODES = 10  # A rate can be measured if the log has room for so many false alarms at it.
_HIGHEST_DEFAULT = 0.02
_WILD = 3.0  # A mean square beyond which a row does not raise the usual level.
_LASTING = 32  # Samples over which a misfit counts as lasting.
_LARGEST_TOLERANCE = 3.0
_TRIAL_EFFORT = 2e8  # Rows x states² x channels, for a trial of the hypotheses' own alarm.


def supported_rate(rows: int) -> float:
    """The lowest false-alarm rate that so many held-back rows can confirm."""
    return float(f"{_EPISODES * WINDOW / rows:.1g}")


def calibrate(
    document: dict[str, Any], errors: Floats, floor: Floats, rate: float | None
) -> tuple[dict[str, Any], float]:
    """The plant file's `estimator`, and the share of held-back rows that its window alarms on.

    The errors are played through the model, and the readings that result through the real filters. So the
    limits fit what the service computes.
    """
    errors = errors[~np.isnan(errors).all(axis=1)]
    kalman = parse_plant(document | {"estimator": {"kind": "kalman", "test": "chi-square"}})
    y = _played(kalman.model, errors * _unfamiliarity(errors, floor)[:, None])
    counts = (~np.isnan(y)).sum(axis=1)
    mean_squares = chdtri(counts, create_estimator(kalman).run(y).p_value.clip(1e-300)) / counts
    usual = float(np.minimum(mean_squares, _WILD * max(np.median(mean_squares), 1)).mean())

    def limit_at(rate: float) -> float:
        return max(_limit(mean_squares, usual, rate), _gaussian_limit(usual, len(floor), rate))

    if rate is None:
        rate = min(supported_rate(len(errors)), _HIGHEST_DEFAULT)
        # A few rare episodes, such as a spare pump running, would otherwise buy their silence with blindness.
        while rate < _HIGHEST_DEFAULT and limit_at(rate) > 3 * limit_at(2 * rate):
            rate = min(float(f"{1.3 * rate:.2g}"), _HIGHEST_DEFAULT)
    window = {
        "length": WINDOW,
        "usual": float(f"{usual:.4g}"),
        "limit": float(f"{limit_at(rate) * 1.001:.4g}"),
    }
    settings: dict[str, Any] = {"kind": "monitor", "false_alarm_rate": rate, "window": window}
    if (tolerance := _quiet_tolerance(document | {"estimator": settings}, errors, floor, y)) is None:
        settings["window"] = window | {"alone": True}
    else:
        settings["tolerance"] = tolerance
    return settings, alarm_share(
        EwmaAlarm(float(WINDOW), window["usual"], window["limit"], True), mean_squares
    )


def _unfamiliarity(errors: Floats, floor: Floats) -> Floats:
    """How much larger each row looks to a covariance that was estimated without it, as new data will."""
    outside = np.concatenate(
        [
            misfits(errors[fold], robust_covariance(np.delete(errors, fold, axis=0), floor))
            for fold in folds(len(errors))
        ]
    )
    inside = misfits(errors, robust_covariance(errors, floor))
    return np.asarray(np.sqrt((outside + 1e-9) / (inside + 1e-9)))


def _played(model: LinearModel, errors: Floats) -> Floats:
    """The readings at u0, with these errors as the process noise."""
    m, x, y = errors.shape[1], model.x0, np.empty_like(errors)
    for row, error in enumerate(np.nan_to_num(errors)):
        x = model.A @ x
        x[:m] += error
        y[row] = x[:m]
    return np.where(np.isnan(errors), np.nan, y + model.y0)


def _limit(mean_squares: Floats, usual: float, rate: float) -> float:
    low, high = 1e-3, 1e4
    for _ in range(30):
        middle = (low * high) ** 0.5
        too_many = alarm_share(EwmaAlarm(float(WINDOW), usual, middle, True), mean_squares) > rate
        low, high = (middle, high) if too_many else (low, middle)
    return high


def _gaussian_limit(usual: float, outputs: int, rate: float) -> float:
    """What white Gaussian errors would need: the least, however calm a short log happened to be."""
    freedom = outputs * (2 * WINDOW - 1)
    return float(usual * (chdtri(freedom, rate) / freedom - 1))


def _quiet_tolerance(document: dict[str, Any], errors: Floats, floor: Floats, y: Floats) -> float | None:
    """A tolerance at which the hypotheses add no alarm to the window's. None if there is none of use."""
    m, n, q = len(floor), len(document["model"]["A"]), len(document.get("inputs", ()))
    if len(y) * n**2 * (m + q) > _TRIAL_EFFORT:
        return None
    S = robust_covariance(errors, floor)
    drift = lfilter([1 / _LASTING], [1, 1 / _LASTING - 1], np.nan_to_num(errors), axis=0)
    largest = np.sqrt((drift @ inverse(S) * drift).sum(axis=1).max())
    tolerance = max(float(largest), MonitorSettings().tolerance)
    deaf = document["estimator"] | {"window": document["estimator"]["window"] | {"limit": 1e300}}
    while tolerance <= _LARGEST_TOLERANCE:
        tolerance = float(f"{tolerance:.2g}")
        if (
            not create_estimator(parse_plant(document | {"estimator": deaf | {"tolerance": tolerance}}))
            .run(y)
            .alarm.any()
        ):
            return tolerance
        tolerance *= 1.5
    return None
