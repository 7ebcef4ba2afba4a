"""The steps of `fit`, and what it has to say about the result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..arrays import Flags
from ..errors import FitError
from .linear_model import SignalFit, linear_model
from .preparation import prepare
from .relations.cross_validation import CrossValidation, count_alarms, expected_count
from .relations.detector import Detector
from .relations.forgeries import find_stretches, try_channel
from .relations.regression import fit_regressions
from .relations.series import FOLDS, Series
from .summary import FalseAlarms, Trial
from .training_data import Record, TrainingData

Progress = Callable[[str, float], None]  # Told a stage's name, and the share of the whole that is done.

_DAY = 86_400
_ODD_EVENTS = "the log has events that are unlike the rest of it. Leave them out if they were faults."
_NOISY = 0.1  # The share of held-back rows in alarm from which the detector is of little use.


@dataclass(frozen=True)
class Fit:
    document: dict[str, Any]
    rows: int
    signals: list[SignalFit]
    false_alarms: FalseAlarms
    trial: Trial | None  # None if the log has no stretch that is long enough.
    notes: list[str]
    warnings: list[str]


def fit_plant(
    logs: Record | Sequence[Record],
    period: float | None = None,
    resolution: float | None = None,
    false_alarm_rate: float | None = None,
    false_alarms_per_day: float | None = None,
    progress: Progress | None = None,
) -> Fit:
    """A plant file for `relations`. Readings are first rounded to `resolution`, as later logs will be."""
    if false_alarm_rate is not None and false_alarms_per_day is not None:
        raise FitError("expected either a false-alarm rate or a number of false alarms a day, got both")
    tell = progress or (lambda stage, done: None)
    tell("Fitting the state model", 0.0)
    data = prepare([logs] if isinstance(logs, Record) else logs, period, resolution)
    keys, signals = linear_model(data)

    names = [*data.input_names, *data.output_names]
    series = Series.on_grid(names, data.u, data.y, data.k, data.noise_floor, data.interpolated)
    detector = Detector.calibrate(
        series, fit_regressions(series), lambda done: tell("Learning relations", 0.2 + 0.3 * done)
    )

    tell("Counting false alarms", 0.5)
    validation, days = CrossValidation(detector), len(data.k) * data.period / _DAY
    scale, expected = 1.0, None
    if false_alarms_per_day is not None:
        scale, expected = validation.scale_for_count(false_alarms_per_day * days)
    elif false_alarm_rate is not None:
        scale = validation.scale_for_share(false_alarm_rate)
    alarm = validation.alarms(scale)
    per_day = (expected or expected_count(alarm)) / days
    false_alarms = FalseAlarms(days, count_alarms(alarm), float(alarm.mean()), per_day)

    trial = _try_forgeries(data, detector, scale, alarm, tell)
    rate = {} if false_alarm_rate is None else {"false_alarm_rate": false_alarm_rate}
    inputs = {"inputs": data.inputs} if data.inputs else {}
    document = {"period": data.period, **inputs, "outputs": data.outputs, **keys}
    document["estimator"] = {
        "kind": "relations",
        **rate,
        **detector.section(scale),
    }
    warnings = data.warnings + _false_alarm_warnings(
        false_alarms, false_alarms_per_day, false_alarm_rate, len(alarm)
    )
    return Fit(
        document, len(alarm), signals, false_alarms, trial, data.notes, warnings + _trial_warnings(trial)
    )


def _try_forgeries(
    data: TrainingData,
    detector: Detector,
    scale: float,
    alarm: Flags,
    tell: Progress,
) -> Trial | None:
    series, design = detector.series, detector.design(scale)
    length, stretches = find_stretches(series, [detector.design(scale, f) for f in range(FOLDS)], alarm)
    if not stretches:
        return None
    channels = []
    for c, entry in enumerate([*data.inputs, *data.outputs]):
        tell("Trying forgeries", 0.55 + 0.45 * c / len(series.names))
        unit = entry.get("unit") if isinstance(entry, dict) else None
        channels.append(try_channel(series, design, stretches, c, unit))
    return Trial(len(alarm), length, alarm, channels)


def _false_alarm_warnings(
    found: FalseAlarms, per_day: float | None, rate: float | None, rows: int
) -> list[str]:
    warnings = []
    if found.share >= _NOISY:
        warnings.append(
            f"The alarm was on in {found.share:.0%} of the held-back rows, so it may be on most of the time. "
            "Parts of this log differ from the rest: fit a longer one, or leave out bad periods."
        )
    if per_day is not None and found.per_day > 1.01 * per_day:
        warnings.append(f"No limits give {per_day:g} false alarms a day: {_ODD_EVENTS}")
    elif per_day is not None and per_day < found.supported_per_day:
        warnings.append(f"This log is too short to confirm {per_day:g} false alarms a day: expect more.")
    if rate is not None and found.share > rate:
        warnings.append(f"No limits give a false-alarm rate of {rate:g}: {_ODD_EVENTS}")
    elif rate is not None and rate * rows < 10:
        warnings.append(f"This log is too short to confirm a false-alarm rate of {rate:g}: expect more.")
    return warnings


def _trial_warnings(trial: Trial | None) -> list[str]:
    if trial is None:
        return [
            "No forgery could be tried, so the detector may be blind: the log has no stretch that is long "
            "enough and without a gap or an alarm."
        ]
    blind = [channel.name for channel in trial.channels if channel.blind and channel.spread]
    if all(channel.blind for channel in trial.channels):
        return ["The detector is blind: it missed a step of two standard deviations on every channel."]
    return (
        [f"The detector is blind to a step of two standard deviations on: {', '.join(blind)}."]
        if blind
        else []
    )
