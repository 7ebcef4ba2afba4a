"""Collects what the analyses find, and helps to put it into words."""

import math
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

Severity = Literal["error", "warning", "info"]

_MOST_LISTED = 6


class Finding(NamedTuple):
    severity: Severity
    code: str
    message: str


class Assessment:
    def __init__(self) -> None:
        self.figures: dict[str, Any] = {}
        self._findings: list[Finding] = []

    def add(self, severity: Severity, code: str, message: str) -> None:
        self._findings.append(Finding(severity, code, message))

    def error(self, code: str, message: str) -> None:
        """The plant file will not work as it stands."""
        self.add("error", code, message)

    def warning(self, code: str, message: str) -> None:
        """It works, with a weakness."""
        self.add("warning", code, message)

    def info(self, code: str, message: str) -> None:
        self.add("info", code, message)

    def to_json(self) -> dict[str, Any]:
        findings = sorted(self._findings, key=lambda finding: get_args(Severity).index(finding.severity))
        return {"findings": [finding._asdict() for finding in findings], **_plain(self.figures)}


def listed(items: Iterable[str]) -> str:
    """Such as "a, b and c"; a long list is cut short."""
    words = list(items)
    if len(words) > _MOST_LISTED:
        words[_MOST_LISTED - 1 :] = [f"{len(words) - _MOST_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def roots(noun: str, values: Iterable[complex]) -> str:
    """Such as "poles at 1 and 0.5 ± 0.2i"."""
    values = list(values)
    words = [
        f"{z.real:.4g} ± {z.imag:.4g}i" if z.imag > 1e-6 else f"{z.real if abs(z) > 1e-9 else 0:.4g}"
        for z in values
        if z.imag >= -1e-6
    ]
    return f"{noun}{'s' * (len(values) > 1)} at {listed(words)}"


def doubling(radius: float, period: float) -> str:
    steps = math.log(2) / math.log(radius)
    return f"doubles every {steps:.3g} samples ({steps * period:.3g} s)"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return _plain([value.real, value.imag])
    return None if isinstance(value, float) and not math.isfinite(value) else value
