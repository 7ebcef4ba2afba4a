"""The steps of `fit`, and what it has to say about the result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .autoregression import fit_autoregression, usable
from .calibration import calibrate, supported_rate
from .linear_model import SignalFit, least_variances, linear_model, model_warnings
from .preparation import prepare
from .training_data import Record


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
    logs: Record | Sequence[Record],
    period: float | None = None,
    resolution: float | None = None,
    false_alarm_rate: float | None = None,
) -> Fit:
    """A plant file for `monitor`. Readings are first rounded to `resolution`, as later logs will be."""
    data = prepare([logs] if isinstance(logs, Record) else logs, period, resolution)
    keys, order, signals = linear_model(data)
    inputs = {"inputs": data.inputs} if data.inputs else {}
    document: dict[str, Any] = {"period": data.period, **inputs, "outputs": data.outputs, **keys}

    floor = least_variances(data)
    held_back = fit_autoregression(data.y, data.u, data.follows, floor).held_back
    errors = held_back[usable(data.y, data.follows, order)]
    document["estimator"], share = calibrate(document, errors, floor, false_alarm_rate)

    lowest = supported_rate(len(errors))
    warnings = data.notes + data.warnings + model_warnings(signals)
    if false_alarm_rate is not None and false_alarm_rate < lowest:
        warnings.append(
            f"This log is too short to confirm a false-alarm rate of {false_alarm_rate:g}: expect more."
        )
    return Fit(document, order, len(errors), signals, lowest, share, warnings)
