"""Which alerts concern a plant, and when they keep its IDS flag raised."""

import ipaddress
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from ....estimators.plant.feed_schema import IdsRule
from ..formats.common import MICRO
from .alerts import Alert

Span = tuple[int, int]
"""From an alert's stamp to the end of its hold, both included."""


class Rules:
    def __init__(self, rules: Sequence[IdsRule]) -> None:
        self._rules = [
            (
                rule,
                [ipaddress.ip_network(address, strict=False) for address in rule.address],
                # Only * is a wildcard: signatures have brackets and question marks in their text.
                [signature.replace("[", "[[]").replace("?", "[?]") for signature in rule.signature],
            )
            for rule in sorted(rules, key=lambda rule: -rule.hold)
        ]

    def span(self, alert: Alert) -> Span | None:
        """By the matching rule with the longest hold, if any."""
        for rule, networks, patterns in self._rules:
            if rule.port and not any(port in rule.port for port in alert.ports):
                continue
            if networks and not any(host in network for network in networks for host in alert.addresses):
                continue
            names = alert.signatures or [""]
            if patterns and not any(fnmatchcase(name, pattern) for pattern in patterns for name in names):
                continue
            return alert.stamp, alert.stamp + round(rule.hold * MICRO)
        return None


def merge(spans: Iterable[Span]) -> list[Span]:
    """In order and apart."""
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return merged


def is_raised(spans: Sequence[Span], seconds: float, period: float) -> bool:
    """Whether one of the merged spans touches the step from `seconds` to the next sample."""
    start = round(seconds * MICRO)
    at = bisect_left(spans, start, key=lambda span: span[1])
    return at < len(spans) and spans[at][0] < start + round(period * MICRO)
