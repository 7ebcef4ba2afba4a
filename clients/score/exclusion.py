"""The rows of logs that lie in a list of intervals."""

from pathlib import Path

import numpy as np

from ...estimators.arrays import Flags
from ..logs.errors import LogError, listed
from ..logs.options import LogOptions
from ..logs.signals import SignalTable
from .intervals import NAMES, find_ends, span_reader
from .records import open_records
from .results import Timeline


def excluded_rows(
    path: Path, logs: dict[str, SignalTable], options: LogOptions, period: float | None
) -> list[Flags]:
    """For each log. An interval must hold some row, and rows of several logs only if it has dates."""
    timelines = [_timeline(source, table, period) for source, table in logs.items()]
    masks = [np.zeros(len(timeline), np.bool_) for timeline in timelines]
    # How the logs' times are written, and in which sheet and column, says nothing about this file.
    reading = LogOptions(timezone=options.timezone, day_first=options.day_first, encoding=options.encoding)
    with open_records(path, NAMES, reading) as records:
        if (ends := find_ends(records)) is None:
            raise LogError(
                records.source, f"expected intervals as `start` and `end`, got {listed(records.names)}"
            )
        read = span_reader(records, ends)
        for row in records:
            hit, dated = [], True
            for timeline, mask in zip(timelines, masks, strict=True):
                axis, start, end, slack = read(row, timeline)
                if (inside := (axis >= start - slack) & (axis <= end + slack)).any():
                    mask |= inside
                    hit.append(timeline.source)
                    dated &= timeline.dated and axis is timeline.seconds
            if not hit:
                extents = "; ".join(timeline.extent() for timeline in timelines)
                raise LogError(records.source, f"no row lies in this interval; {extents}", row[0])
            if len(hit) > 1 and not dated:
                problem = f"this interval could be meant for each of {listed(hit)}; give it as dates"
                raise LogError(records.source, f"{problem}, or cut the rows out of that log", row[0])
    return masks


def _timeline(source: str, table: SignalTable, period: float | None) -> Timeline:
    """With the steps that `replay` would give the rows."""
    k = np.arange(len(table.values)) if table.k is None else table.k
    if table.k is None and table.seconds is not None and (elapsed := np.diff(table.seconds)).any():
        steps = np.floor(elapsed / (period or np.median(np.abs(elapsed[elapsed != 0]))) + 0.5)
        k = np.cumsum(np.append(0, steps.clip(1, 1e12))).astype(np.int64)
    return Timeline(source, k, table.seconds, table.dated)
