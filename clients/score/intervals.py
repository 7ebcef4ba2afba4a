"""Labels as a list of intervals, with both ends included."""

import re

import numpy as np

from ...estimators.arrays import Floats, Integers
from ...estimators.evaluation.detection_metrics import Attack
from ..logs.errors import LogError
from ..logs.spool import Cells
from .records import Records
from .results import Alarms, is_date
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


def read_intervals(records: Records, ends: tuple[int, int], alarms: Alarms) -> Truth:
    truth, found = Truth(), []
    name = records.find("cause", "label", "name")
    seconds = records.clock(*ends)
    for row in records:
        if _counts_steps(records, row, ends[0], alarms):
            axis: Floats | Integers
            start: float
            end: float
            start, end = (records.step(row, at) for at in ends)
            axis, slack = alarms.k, 0.0
        elif alarms.seconds is None:
            problem = f"these are times, but {alarms.source} has none; give steps, as start_k and end_k"
            raise LogError(records.source, problem, row[0])
        else:
            start, end = (seconds(row, at) for at in ends)
            if _DAY_ALONE.fullmatch(row[1][ends[1]].strip()):
                end += _DAY - 2 * SAME_TIME
            axis, slack = alarms.seconds, SAME_TIME
        if end < start:
            raise LogError(records.source, "the interval ends before it starts", row[0])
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


def _counts_steps(records: Records, row: Cells, start: int, alarms: Alarms) -> bool:
    name = records.names[start].strip().lower()
    if name != "start":
        return name == "start_k"
    if is_date(row[1][start]):
        return False
    if alarms.seconds is None or alarms.dated or np.array_equal(alarms.seconds, alarms.k):
        return True
    problem = (
        "these numbers could be steps or seconds; name the columns start_k and end_k, or start_t and end_t"
    )
    raise LogError(records.source, problem, row[0])
