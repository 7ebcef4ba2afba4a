"""Gathers results into episodes of alarm, in bounded memory."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ...estimators import Plant
from ...service.alarms.cause_summary import QUIET, Finding, Moment, note
from ...service.alarms.episode_summary import EpisodeSummary, summarise

KEPT = 50  # episodes, the longest


@dataclass
class Episode:
    number: int
    findings: dict[str, Finding] = field(default_factory=dict)

    @property
    def samples(self) -> int:
        return sum(finding.samples for finding in self.findings.values())

    def summary(self) -> EpisodeSummary:
        return summarise(self.findings.values())


class Episodes:
    def __init__(self, plant: Plant) -> None:
        self.kept: list[Episode] = []
        self.count = 0
        self.alarmed = 0  # samples
        self.unfamiliar: Counter[str] = Counter()  # Samples for each command, in alarm or not.
        self.unfamiliar_samples = 0
        self.last: Moment | None = None
        self._plant = plant
        self._quiet = QUIET

    def add(self, result: dict[str, Any]) -> None:
        if self.last is not None and result["k"] <= self.last.k:
            return  # a repeated row, already counted
        self.last = Moment(result["k"], result["t"])
        if names := result.get("unfamiliar"):
            self.unfamiliar.update(names)
            self.unfamiliar_samples += 1
        if not result["alarm"]:
            self._quiet += 1
            return
        if self._quiet >= QUIET:
            self._begin()
        self._quiet = 0
        self.alarmed += 1
        note(self.kept[-1].findings, self._plant, result)

    def _begin(self) -> None:
        if len(self.kept) == KEPT:
            self.kept.remove(min(reversed(self.kept), key=lambda episode: episode.samples))
        self.count += 1
        self.kept.append(Episode(self.count))
