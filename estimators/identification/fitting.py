"""The steps of `fit`, and what it has to say about the result."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..core.limits import LARGEST_VALUE
from ..errors import FitError
from .autoregression import fit_autoregression, hold_missing, usable
from .calibration import calibrate, supported_rate
from .residuals import robust_covariance
from .state_space import model_section
from .training_data import Record

FEWEST_ROWS = 50
MOST_ROWS = 100_000
MOST_SIGNALS = 200
_POOR = 0.3  # The least share of a signal's variance that a useful model predicts.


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


@dataclass(frozen=True)
class Fit:
    document: dict[str, Any]
    order: int
    rows: int
    signals: list[SignalFit]
    supported_rate: float
    alarm_share: float  # Of the held-back rows.
    warnings: list[str]


def fit_plant(
    record: Record,
    period: float | None = None,
    resolution: float | None = None,
    false_alarm_rate: float | None = None,
) -> Fit:
    """A plant file for `monitor`. Readings are first rounded to `resolution`, as later logs will be."""
    warnings: list[str] = []
    _check(record)
    period = _period(record, period, warnings)
    if len(record.y) > MOST_ROWS:
        warnings.append(f"Only the last {MOST_ROWS:,} of the {len(record.y):,} rows were used.")
    y, follows = record.y[-MOST_ROWS:], record.follows(period)[-MOST_ROWS:]
    u = hold_missing(record.u)[-MOST_ROWS:]
    for name, column in zip(record.outputs, y.T, strict=True):
        if (count := int(np.count_nonzero(~np.isnan(column)))) < FEWEST_ROWS:
            raise FitError(f"{name!r} has {count} readings, and a fit needs at least {FEWEST_ROWS}")
    if (count := int(usable(y, follows, 1).sum())) < FEWEST_ROWS:
        raise FitError(
            f"only {count} rows come one period of {period:g} s after another; is that the period?"
        )
    if resolution:
        y, u = (np.round(values / resolution) * resolution for values in (y, u))

    floor = _least_variances(y, resolution)
    model = fit_autoregression(y, u, follows, floor)
    errors = model.held_back[usable(y, follows, model.order)]
    document: dict[str, Any] = {"period": period}
    if record.inputs:
        document["inputs"] = [_signal(name, record, None) for name in record.inputs]
    document["outputs"] = [_signal(name, record, resolution) for name in record.outputs]
    document["states"] = [name + "+" * lag for lag in range(model.order) for name in record.outputs]
    if len(set(document["states"])) < len(document["states"]):
        del document["states"]
    document["model"] = model_section(model, robust_covariance(errors, floor), hold_missing(y), u)
    document["estimator"], share = calibrate(document, errors, floor, false_alarm_rate)

    signals = [_signal_fit(*each) for each in zip(record.outputs, y.T, model.held_back.T, strict=True)]
    lowest = supported_rate(len(errors))
    warnings += _warnings(record, u, signals, len(errors))
    if false_alarm_rate is not None and false_alarm_rate < lowest:
        warnings.append(
            f"This log is too short to confirm a false-alarm rate of {false_alarm_rate:g}: expect more."
        )
    return Fit(document, model.order, len(errors), signals, lowest, share, warnings)


def _check(record: Record) -> None:
    if len(record.y) < FEWEST_ROWS:
        raise FitError(f"the log has {len(record.y)} rows, and a fit needs at least {FEWEST_ROWS}")
    if (count := len(record.inputs) + len(record.outputs)) > MOST_SIGNALS:
        raise FitError(f"expected at most {MOST_SIGNALS} signals, got {count}; fit the plant in parts")
    for name, column in zip(
        [*record.inputs, *record.outputs], np.hstack([record.u, record.y]).T, strict=True
    ):
        if np.isnan(column).all():
            raise FitError(f"{name!r} has no values")
        if np.nanmax(np.abs(column)) > LARGEST_VALUE**0.3:
            raise FitError(
                f"{name!r} has a value of {np.nanmax(np.abs(column)):g}; write a bad reading as empty"
            )


def _period(record: Record, given: float | None, warnings: list[str]) -> float:
    found = record.period()
    if given is None and found is None:
        warnings.append("The log has no times, so the period is taken as 1 s. State it with --period.")
    if given and found and not 0.75 < given / found < 1.33:
        raise FitError(f"the period is given as {given:g} s, but the rows are {found:g} s apart")
    return given or found or 1.0


def _least_variances(y: Floats, resolution: float | None) -> Floats:
    """Rounding; and for a constant, which is evidence like any other signal, something small beside it."""
    spread, size = np.nanstd(y, axis=0), np.abs(np.nanmean(y, axis=0))
    constant = np.nanmax(y, axis=0) == np.nanmin(y, axis=0)
    least = np.where(constant, 1e-4 * np.where(size > 0, size, 1), 1e-4 * spread + 1e-7 * size)
    return np.asarray(np.maximum(least**2, (resolution or 0) ** 2 / 12))


def _signal(name: str, record: Record, resolution: float | None) -> object:
    details = {"unit": record.units.get(name), "resolution": resolution}
    given = {key: value for key, value in details.items() if value}
    return {"name": name, **given} if given else name


def _signal_fit(name: str, y: Floats, errors: Floats) -> SignalFit:
    changes = y - np.roll(hold_missing(y[:, None])[:, 0], 1)
    rows = ~np.isnan(errors)
    if not rows.any() or np.ptp(y[rows]) == 0:
        return SignalFit(name, 0.0, 0.0, 0.0)
    return SignalFit(
        name, *(float(np.sqrt(np.mean(values[rows] ** 2))) for values in (errors, changes, y - np.nanmean(y)))
    )


def _warnings(record: Record, u: Floats, signals: list[SignalFit], rows: int) -> list[str]:
    findings = {
        "These readings never change, so any change will raise an alarm": [
            s.name for s in signals if s.explained is None
        ],
        "These commands never change, so their effect is unknown and an attack on them cannot be named": [
            name for name, column in zip(record.inputs, u.T, strict=True) if np.ptp(column) == 0
        ],
        "The model is poor for these: it predicts little of them, so only large attacks on them will show": [
            s.name for s in signals if s.explained is not None and s.explained < _POOR
        ],
        'The model is poor for these: it does no better than "the same as the last reading"': [
            s.name for s in signals if s.error > 0.99 * s.error_of_last > 0
        ],
    }
    warnings = [f"{finding}: {', '.join(names)}." for finding, names in findings.items() if names]
    if rows < 10 * (len(signals) + len(record.inputs)):
        warnings.append(f"{rows} rows are few for so many signals. A longer log will give a better model.")
    return warnings
