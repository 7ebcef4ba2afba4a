"""From logs as they were read to the data that a fit learns from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..core.limits import LARGEST_VALUE
from ..errors import FitError
from .autoregression import usable
from .recognition.instability import find_unstable_pole
from .recognition.sampling import reading_interval
from .signal_keys import SignalKeys
from .timeline import common_period, in_time_order, join
from .training_data import Record, TrainingData, hold_missing

FEWEST_ROWS = 50
MOST_ROWS = 100_000
MOST_SIGNALS = 200


def prepare(logs: Sequence[Record], period: float | None, resolution: float | None) -> TrainingData:
    """Values are rounded to `resolution`, as those of later logs will be. Raises `FitError`."""
    notes: list[str] = []
    warnings: list[str] = []
    _check_logs(logs)
    logs = [in_time_order(log, notes) for log in logs if len(log.y)]
    period = common_period(logs, period, warnings)
    log = join(logs, period)
    if len(log.y) > MOST_ROWS:
        warnings.append(f"Only the last {MOST_ROWS:,} of the {len(log.y):,} rows were used.")
        log = replace(log, u=hold_missing(log.u)).rows(np.arange(len(log.y) - MOST_ROWS, len(log.y)))
    keys = _recognised(log, period, resolution)
    notes += keys.notes
    u = hold_missing(keys.u)
    if pole := find_unstable_pole(u, keys.y, keys.k):
        notes.append(
            f"{log.outputs[pole[0]]!r} is unstable without its controller: it has a pole at {pole[1]:.3f}."
        )
    data = TrainingData(
        period=period,
        inputs=_entries(log.inputs, log, None, keys.inputs),
        outputs=_entries(log.outputs, log, resolution, keys.outputs),
        input_names=log.inputs,
        output_names=log.outputs,
        u=u,
        y=keys.y,
        k=keys.k,
        notes=notes,
        warnings=warnings,
        noise_floor=np.maximum(keys.noise_floor, (resolution or 0) / 12**0.5),
        interpolated=np.array(["interpolate" in each for each in keys.outputs]),
        unstable=pole is not None,
    )
    _check_enough(data)
    warnings += _warnings(data)
    return data


def _recognised(log: Record, period: float, resolution: float | None) -> SignalKeys:
    """Each step needs the values as the steps before it leave them."""
    _check_values(log, LARGEST_VALUE)
    keys = SignalKeys(log, period)
    keys.find_sentinels()
    _check_values(replace(log, u=keys.u, y=keys.y), LARGEST_VALUE**0.3)
    if resolution:
        keys.y, keys.u = (np.round(values / resolution) * resolution for values in (keys.y, keys.u))
    keys.find_angles_and_counters()
    keys.find_sparse_readings()
    keys.drop_glitches()
    keys.find_dead_times()
    _check_values(replace(log, u=keys.u, y=keys.y), LARGEST_VALUE)  # A delay costs the rows after each gap.
    keys.find_limits()
    return keys


def _check_logs(logs: Sequence[Record]) -> None:
    if (count := sum(len(log.y) for log in logs)) < FEWEST_ROWS:
        raise FitError(f"the log has {count} rows, and a fit needs at least {FEWEST_ROWS}")
    if any((log.inputs, log.outputs) != (logs[0].inputs, logs[0].outputs) for log in logs):
        raise FitError("expected the same inputs and outputs in every log")
    if (count := len(logs[0].inputs) + len(logs[0].outputs)) > MOST_SIGNALS:
        raise FitError(f"expected at most {MOST_SIGNALS} signals, got {count}; fit the plant in parts")


def _check_values(log: Record, largest: float) -> None:
    if len(log.y) < FEWEST_ROWS:
        raise FitError(f"{len(log.y)} rows are left to learn from, and a fit needs at least {FEWEST_ROWS}")
    for name, column in zip([*log.inputs, *log.outputs], np.hstack([log.u, log.y]).T, strict=True):
        if np.isnan(column).all():
            raise FitError(f"{name!r} has no values")
        if np.nanmax(np.abs(column)) > largest:
            raise FitError(
                f"{name!r} has a value of {np.nanmax(np.abs(column)):g}; write a bad reading as empty"
            )


def _check_enough(data: TrainingData) -> None:
    for name, column in zip(data.output_names, data.y.T, strict=True):
        if (count := int(np.count_nonzero(~np.isnan(column)))) < FEWEST_ROWS:
            raise FitError(f"{name!r} has {count} readings, and a fit needs at least {FEWEST_ROWS}")
    fast = [reading_interval(column) == 1 for column in data.y.T]
    counts = [usable(data.y[:, fast], data.follows, 1).sum()] if any(fast) else []
    for column in data.y.T[np.logical_not(fast)]:
        rows = np.flatnonzero(~np.isnan(column))
        counts.append(1 + np.sum(np.diff(data.k[rows]) == np.diff(rows)))
    if (count := min(counts)) < FEWEST_ROWS:
        raise FitError(
            f"only {count} rows come one period of {data.period:g} s after another; is that the period?"
        )


def _entries(
    names: list[str], log: Record, resolution: float | None, keys: list[dict[str, Any]]
) -> list[str | dict[str, Any]]:
    entries: list[str | dict[str, Any]] = []
    for name, found in zip(names, keys, strict=True):
        details = {"unit": log.units.get(name), "resolution": resolution, **found}
        given = {key: value for key, value in details.items() if value}
        entries.append({"name": name, **given} if given else name)
    return entries


def _constant(names: list[str], values: Floats) -> list[str]:
    return [name for name, each in zip(names, values.T, strict=True) if np.nanmax(each) == np.nanmin(each)]


def _warnings(data: TrainingData) -> list[str]:
    findings = {
        "These readings never change, so any change will raise an alarm": _constant(
            data.output_names, data.y
        ),
        "These commands never change, so their effect is unknown and an attack on them cannot be named": (
            _constant(data.input_names, data.u)
        ),
    }
    warnings = [f"{finding}: {', '.join(names)}." for finding, names in findings.items() if names]
    if (rows := len(data.y)) < 10 * (len(data.inputs) + len(data.outputs)):
        warnings.append(f"{rows} rows are few for so many signals. A longer log will give a better model.")
    return warnings
