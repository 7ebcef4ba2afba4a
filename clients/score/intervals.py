"""Labels as a list of intervals, with both ends included."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...estimators.arrays import Floats, Integers
from ...estimators.evaluation.detection_metrics import Attack
from ..logs.errors import LogError
from ..logs.spool import Cells
from .records import Records
from .results import Alarms, Timeline, is_date
from .truth import SAME_TIME, Truth

_ENDINGS = ("", "_k", "_t", "_time", " time")
NAMES = [edge + ending for ending in _ENDINGS for edge in ("start", "end")]
_DAY_ALONE = re.compile(r"\d+[-./]\d+[-./]\d+")
_DAY = 86400.0


def find_ends(records: Records) -> tuple[int, int] | None:
    for ending in _ENDINGS:
        start, end = records.find(f"start{ending}"), records.find(f"end{ending}")
        if start is not None and end is not None:
            return start, end
    return None


class Span(NamedTuple):
    """An interval on one file's `axis`, which is its steps or its times."""

    axis: Floats | Integers
    start: float
    end: float
    slack: float


def span_reader(records: Records, ends: tuple[int, int]) -> Callable[[Cells, Timeline], Span]:
    seconds = records.clock(*ends)

    def read(row: Cells, timeline: Timeline) -> Span:
        if _counts_steps(records, row, ends[0], timeline):
            span = Span(timeline.k, records.step(row, ends[0]), records.step(row, ends[1]), 0.0)
        elif timeline.seconds is None:
            problem = f"these are times, but {timeline.source} has none; give steps, as start_k and end_k"
            raise LogError(records.source, problem, row[0])
        else:
            start, end = (seconds(row, at) for at in ends)
            if _DAY_ALONE.fullmatch(row[1][ends[1]].strip()):
                end += _DAY - 2 * SAME_TIME
            span = Span(timeline.seconds, start, end, SAME_TIME)
        if span.end < span.start:
            raise LogError(records.source, "the interval ends before it starts", row[0])
        return span

    return read


def read_intervals(records: Records, ends: tuple[int, int], alarms: Alarms) -> Truth:
    truth, found = Truth(), []
    name = records.find("cause", "label", "name")
    read = span_reader(records, ends)
    for row in records:
        axis, start, end, slack = read(row, alarms)
        first, after = np.searchsorted(axis, start - slack), np.searchsorted(axis, end + slack, side="right")
        if first == after:
            raise LogError(records.source, f"no result lies in this interval; {alarms.extent()}", row[0])
        if start < axis[0] - slack or end > axis[-1] + slack:
            truth.notes.append(
                f"the interval on line {row[0]} reaches beyond the results, and was cut to them"
            )
        found.append((Attack(int(first), int(after) - 1), "" if name is None else row[1][name].strip()))
    for attack, label in sorted(found):
        truth.attacks.append(attack)
        truth.labels.append(label or None)
    return truth


def _counts_steps(records: Records, row: Cells, start: int, timeline: Timeline) -> bool:
    name = records.names[start].strip().lower()
    if name != "start":
        return name == "start_k"
    if is_date(row[1][start]):
        return False
    if timeline.seconds is None or timeline.dated or np.array_equal(timeline.seconds, timeline.k):
        return True
    problem = (
        "these numbers could be steps or seconds; name the columns start_k and end_k, or start_t and end_t"
    )
    raise LogError(records.source, problem, row[0])
