"""Puts the rows of one or more logs in order of time, and numbers their steps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Integers
from ..errors import FitError
from .training_data import Record

BREAK = 1000  # Steps that are put between rows which have nothing to do with each other.
_LONGEST_GAP = 10**9


def in_time_order(log: Record, notes: list[str]) -> Record:
    """Sorts a ring buffer or shuffled rows. Runs that each start their clock anew stay as they are."""
    if log.k is not None and log.seconds is not None and _falls(log.k) > _falls(log.seconds):
        log = replace(log, k=None)
    axis = log.seconds if log.k is None else log.k
    if axis is None or not (falls := _falls(axis)):
        return log
    steps, sorted_steps = np.diff(axis).astype(float), np.diff(np.sort(axis)).astype(float)
    if falls > len(axis) / 10:
        overlaps = np.mean(sorted_steps == 0) > 0.1
    else:
        short = 0.75 * np.median(steps[steps > 0]) if (steps > 0).any() else np.inf
        overlaps = np.sum(sorted_steps < short) > np.sum((steps >= 0) & (steps < short)) + falls
    if overlaps:
        notes.append(f"The time starts again in the log, so it was taken as {falls + 1:,} separate runs.")
        return log
    notes.append("The rows were not in order of time, and were sorted.")
    return log.rows(np.argsort(axis, kind="stable"))


def common_period(logs: Sequence[Record], given: float | None, warnings: list[str]) -> float:
    found = [period for log in logs if (period := _period(log)) is not None]
    if given is None and not found:
        warnings.append("The log has no times, so the period is taken as 1 s. State it with --period.")
    chosen = given or (found[0] if found else 1.0)
    for period in found:
        if not 0.75 < chosen / period < 1.33:
            raise FitError(
                f"the period is given as {given:g} s, but the rows are {period:g} s apart"
                if given
                else f"the rows of one log are {chosen:g} s apart, and those of another {period:g} s"
            )
    return chosen


def join(logs: Sequence[Record], period: float) -> Record:
    """One log with a rising `k`, and without repeated or excluded rows."""
    advances, kept = [], []
    for log in logs:
        steps = np.append(BREAK, _advances(log, period))
        wanted = np.ones(len(steps), np.bool_) if log.excluded is None else ~log.excluded
        advances.append(np.where(wanted & ~np.roll(wanted, 1), steps + BREAK, steps))
        kept.append(wanted & (advances[-1] > 0))
    rows = np.concatenate(kept)
    k = np.cumsum(np.concatenate(advances))[rows]
    u, y = np.vstack([log.u for log in logs])[rows], np.vstack([log.y for log in logs])[rows]
    units = {name: unit for log in reversed(logs) for name, unit in log.units.items()}
    held = np.vstack([np.zeros(log.y.shape, np.bool_) if log.held is None else log.held for log in logs])[
        rows
    ]
    return Record(logs[0].inputs, logs[0].outputs, u, y, k=k - k[:1], units=units, held=held)


def _falls(axis: Floats | Integers) -> int:
    return int(np.count_nonzero(np.diff(axis) < 0))


def _advances(log: Record, period: float) -> Integers:
    """Steps from each row to the next, by the rule that replay uses. Zero is a repeated row."""
    if log.k is not None:
        steps = np.diff(log.k).astype(np.float64)
    elif log.seconds is None:
        steps = np.ones(len(log.y) - 1)
    else:
        elapsed = np.diff(log.seconds) / period
        steps = np.where(elapsed < 0, -1, np.maximum(np.floor(elapsed + 0.5), 1))
    return np.where(steps < 0, BREAK, np.minimum(steps, _LONGEST_GAP)).astype(np.int64)


def _period(log: Record) -> float | None:
    """The usual time step, as the shortest number that its jitter allows. None without times."""
    if log.seconds is None or len(log.seconds) < 2:
        return None
    steps = np.diff(log.seconds) / (1 if log.k is None else np.maximum(np.diff(log.k), 1))
    if not (steps > 0).any():
        raise FitError("every row has the same time; state the period, and leave the time column out")
    median = np.median(steps[steps > 0])
    usual = steps[np.abs(steps - median) <= 0.5 * median]
    mean = float(usual.mean() if usual.size else median)
    slack = 1e-9 * mean + (0.01 * mean if np.ptp(usual) > 1e-6 * mean else 0) if usual.size else 0
    return next(short for digits in range(17) if abs((short := float(f"{mean:.{digits}e}")) - mean) <= slack)
