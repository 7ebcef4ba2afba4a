"""Which alerts concern a plant, and when they keep its IDS flag raised."""

import ipaddress
from collections.abc import Sequence
from fnmatch import fnmatchcase

from ....estimators.plant.feed_schema import IdsRule
from ...pipeline.ids_spans import Span
from ...pipeline.time_grid import MICRO
from .alerts import Alert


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
