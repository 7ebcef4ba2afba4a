"""Gathers results into episodes of alarm, in bounded memory."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...estimators import Plant
from ..channels import size_of

QUIET = 10  # samples without an alarm that end an episode
KEPT = 50  # episodes, the longest


class Moment(NamedTuple):
    k: int
    t: str | float | None


@dataclass
class Finding:
    """What was said about one cause during an episode."""

    cause: str
    first: Moment
    last: Moment
    samples: int = 0
    peak: float | None = None
    _total: float = 0.0
    _sized: int = 0

    @property
    def mean(self) -> float | None:
        return self._total / self._sized if self._sized else None

    def add(self, moment: Moment, size: float | None) -> None:
        self.last = moment
        self.samples += 1
        if size is not None:
            self._total += size
            self._sized += 1
            self.peak = max(size, self.peak or 0.0, key=abs)


@dataclass
class Episode:
    number: int
    findings: dict[str, Finding] = field(default_factory=dict)

    @property
    def samples(self) -> int:
        return sum(finding.samples for finding in self.findings.values())


class Episodes:
    def __init__(self, plant: Plant) -> None:
        self.kept: list[Episode] = []
        self.count = 0
        self.alarmed = 0  # samples
        self.last: Moment | None = None
        self._plant = plant
        self._quiet = QUIET

    def add(self, result: dict[str, Any]) -> None:
        if self.last is not None and result["k"] <= self.last.k:
            return  # a repeated row, already counted
        self.last = moment = Moment(result["k"], result["t"])
        if not result["alarm"]:
            self._quiet += 1
            return
        if self._quiet >= QUIET:
            self._begin()
        self._quiet = 0
        self.alarmed += 1
        cause, findings = result["cause"], self.kept[-1].findings
        if cause not in findings:
            findings[cause] = Finding(cause, moment, moment)
        findings[cause].add(moment, size_of(self._plant, cause, result))

    def _begin(self) -> None:
        if len(self.kept) == KEPT:
            self.kept.remove(min(reversed(self.kept), key=lambda episode: episode.samples))
        self.count += 1
        self.kept.append(Episode(self.count))
