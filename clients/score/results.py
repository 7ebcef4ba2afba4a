"""The alarms in a file that `replay --out` wrote."""

import sys
from array import array
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import orjson

from ...estimators.arrays import Flags, Floats, Integers
from ...estimators.evaluation.detection_metrics import Attack
from ...service.alarms.episode_summary import Suspect, main_suspects
from ...service.pipeline.samples import parse_time
from ..logs.cells import parse_flag
from ..logs.errors import LogError, listed
from ..logs.options import LogOptions
from .records import open_records

_SUSPECTS = 'a list such as [{"name": "sensor:level", "score": 0.9}]'


@dataclass(frozen=True, eq=False)
class Timeline:
    """The steps and times of a file's rows."""

    source: str
    k: Integers  # Rising.
    seconds: Floats | None
    dated: bool  # Whether the times were written as dates.

    def __len__(self) -> int:
        return len(self.k)

    def period(self) -> float | None:
        if self.seconds is None or len(self) < 2:
            return None
        return round(float(np.median(np.diff(self.seconds) / np.diff(self.k))), 6) or None

    def time(self, row: int) -> str | float | None:
        return None if self.seconds is None else written(float(self.seconds[row]), self.dated)

    def place(self, row: int) -> str:
        return place(int(self.k[row]), self.time(row))

    def extent(self) -> str:
        return f"{self.source} runs from {self.place(0)} to {self.place(-1)}"


@dataclass(frozen=True, eq=False)
class Alarms(Timeline):
    alarm: Flags
    cause: Integers  # An index into `causes`.
    causes: list[str]
    scores: dict[int, dict[str, float]]  # Of the suspects, for each row that has any.

    def named_during(self, attack: Attack) -> str | None:
        """The cause that most of the attack's alarms name."""
        rows = slice(attack.first, attack.last + 1)
        counts = Counter(self.cause[rows][self.alarm[rows]].tolist()).most_common(1)
        return self.causes[counts[0][0]] or None if counts else None

    def suspects_during(self, attack: Attack) -> list[Suspect] | None:
        """Those of the attack's alarms, summed up as for an episode."""
        rows = (attack.first + np.flatnonzero(self.alarm[attack.first : attack.last + 1])).tolist()
        return main_suspects((self.scores.get(row, {}) for row in rows), len(rows))


def written(seconds: float, dated: bool) -> str | float:
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z") if dated else seconds


def place(k: int, t: str | float | None) -> str:
    return f"k={k}" if t is None else f"k={k} ({t if isinstance(t, str) else f't={t:.15g}'})"


def read_alarms(path: Path) -> Alarms:
    steps, times, flags, causes = array("q"), array("d"), array("b"), array("q")
    names: dict[str, int] = {}
    scores: dict[int, dict[str, float]] = {}
    dated = False
    with open_records(path, ("k", "t", "alarm", "cause"), LogOptions()) as records:
        k, t, alarm, cause, suspects = map(records.find, ("k", "t", "alarm", "cause", "suspects"))
        if k is None or alarm is None:
            problem = f"expected the `k` and `alarm` that `replay --out` writes, got {listed(records.names)}"
            raise LogError(records.source, f"{problem}; the results come first, then the labels")
        for row in records:
            step = records.step(row, k)
            if steps and step <= steps[-1]:
                if steps[bisect_left(steps, step)] == step:
                    continue  # the result of a repeated row
                raise LogError(records.source, f"expected k above {steps[-1]}, got {step}", row[0])
            if suspects is not None and row[1][suspects].strip():
                scores[len(steps)] = records.read(row, suspects, _scores, _SUSPECTS)
            steps.append(step)
            flags.append(records.read(row, alarm, lambda text: parse_flag(text, "."), "true or false"))
            causes.append(names.setdefault("" if cause is None else row[1][cause].strip(), len(names)))
            if t is not None and row[1][t].strip():
                times.append(records.read(row, t, _seconds, "a time"))
                dated = is_date(row[1][t])
    if not steps:
        raise LogError(str(path), "the file has a header but no results")
    seconds = np.asarray(times) if len(times) == len(steps) else None
    alarms = np.asarray(flags).astype(bool)
    return Alarms(
        str(path), np.asarray(steps), seconds, dated, alarms, np.asarray(causes), list(names), scores
    )


def _scores(text: str) -> dict[str, float] | None:
    try:
        scores = {sys.intern(suspect["name"]): suspect["score"] for suspect in orjson.loads(text)}
        return scores if all(0 <= score <= 1 for score in scores.values()) else None
    except (ValueError, TypeError, KeyError):
        return None


def _seconds(text: str) -> float | None:
    return parse_time(text if is_date(text) else float(text.replace(",", ".")))[1]


def is_date(text: str) -> bool:
    """Whether a time is written as a date, and not as a plain number."""
    try:
        float(text.replace(",", "."))
    except ValueError:
        return True
    return False
