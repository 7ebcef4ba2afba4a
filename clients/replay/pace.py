"""Holds samples back so that they come at a multiple of the speed at which they were logged."""

import time
from collections.abc import Iterable, Iterator
from typing import Any

from ...service.errors import InvalidSample
from ...service.pipeline.samples import parse_time
from ..logs.reader import NumberedSample

LONGEST_PAUSE = 10  # periods; nobody wants to sit through a night's gap


def paced(entries: Iterable[NumberedSample], period: float, speed: float | None) -> Iterator[NumberedSample]:
    if speed is None:
        yield from entries
        return
    due, previous = time.monotonic(), None
    for line, sample in entries:
        if previous is not None:
            due += min(max(_seconds_between(previous, sample, period), 0.0), LONGEST_PAUSE * period) / speed
            time.sleep(max(due - time.monotonic(), 0.0))
        previous = sample
        yield line, sample


def _seconds_between(first: dict[str, Any], second: dict[str, Any], period: float) -> float:
    # A bad k or t is not judged here: the pipeline refuses it, with its line.
    try:
        start, end = parse_time(first.get("t"))[1], parse_time(second.get("t"))[1]
        if start is not None and end is not None:
            return end - start
        return float(second["k"] - first["k"]) * period
    except (InvalidSample, KeyError, TypeError):
        return period
