"""Pairs each result with its row of a labelled log. The two must hold the same samples."""

from dataclasses import dataclass

import numpy as np

from ...estimators.arrays import Floats, Integers
from ..formatting import counted
from ..logs.errors import LogError
from .results import Alarms, written
from .truth import SAME_TIME, Truth


@dataclass(frozen=True, eq=False)
class Labelled:
    source: str
    k: Integers | None
    seconds: Floats | None
    codes: Integers  # For each row, an index into `texts`.
    texts: list[str]


def match(labelled: Labelled, alarms: Alarms, truth: Truth) -> Integers:
    """The row for each result: by k, else by time, else in order. Adds what it learns to `truth`."""
    if labelled.k is not None:
        rows = _rows(labelled, labelled.k, alarms, alarms.k, 0)
    elif labelled.seconds is not None and alarms.seconds is not None:
        rows = _rows(labelled, labelled.seconds, alarms, alarms.seconds, SAME_TIME)
    elif len(labelled.codes) == len(alarms):
        truth.notes.append("the files share neither `k` nor a time, so their rows were paired in order")
        rows = np.arange(len(alarms))
    else:
        sizes = f"{counted(len(labelled.codes), 'row')}, but {alarms.source} has {len(alarms):,}"
        raise LogError(labelled.source, f"it has {sizes}, and they share neither `k` nor a time")
    if labelled.seconds is not None and alarms.seconds is not None:
        wrong = np.flatnonzero(np.abs(labelled.seconds[rows] - alarms.seconds) > SAME_TIME)
        if len(wrong):
            problem = f"it has another time for {alarms.place(int(wrong[0]))} of {alarms.source}"
            raise LogError(labelled.source, f"{problem}; is it the log that was replayed?")
    elif labelled.seconds is not None and len(rows) > 1:
        truth.period = float(np.median(np.diff(labelled.seconds[rows]) / np.diff(alarms.k))) or None
    return rows


def _rows(
    labelled: Labelled, have: Floats | Integers, alarms: Alarms, wanted: Floats | Integers, slack: float
) -> Integers:
    places, rows = np.unique(have, return_index=True)
    at = np.minimum(np.searchsorted(places, wanted - slack), len(places) - 1)
    if len(absent := np.flatnonzero(np.abs(places[at] - wanted) > slack)):
        problem = (
            f"it has no label for {len(absent):,} of the results, first at {alarms.place(int(absent[0]))}"
        )
    elif extra := len(places) - len(np.unique(at)):
        problem = f"it has {counted(extra, 'row')} without a result"
    else:
        return rows[at]
    first, last = (
        written(end, alarms.dated and abs(end) < 1e11) if slack else f"k={end}"
        for end in places[[0, -1]].tolist()
    )
    raise LogError(labelled.source, f"{problem}. It runs from {first} to {last}, and {alarms.extent()}")
