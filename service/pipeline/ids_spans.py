"""The spans of time in which a plant's IDS flag is raised. Live sessions and logs share this rule."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence

Span = tuple[int, int]
"""From an alert's time to the end of its hold, both included, in epoch microseconds."""


def merge(spans: Iterable[Span]) -> list[Span]:
    """Sort the spans, and join those that overlap."""
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return merged


def is_raised(spans: Sequence[Span], seconds: float, period: float) -> bool:
    """Whether one of the merged spans touches the step from `seconds` to the next sample."""
    start = round(seconds * 1e6)
    at = bisect_left(spans, start, key=lambda span: span[1])
    return at < len(spans) and spans[at][0] < start + round(period * 1e6)
