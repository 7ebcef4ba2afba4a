"""Follows each plant's simulated truth and the service's verdict, and reports their changes as events."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from ...estimators import Plant
from ...service.alarms.cause_summary import Finding, note
from ...service.alarms.episode_summary import present_symptoms
from ..formatting import format_size
from .simulated_plant import SimulatedPlant

# Samples for which a verdict must hold before it is announced, so that the events stay readable.
_STEADY_ALARM = 3
_STEADY_QUIET = 10


class Event(NamedTuple):
    kind: Literal["truth", "alarm", "symptom", "clear"]
    plant: str
    k: int
    text: str


@dataclass
class PlantTracker:
    simulation: SimulatedPlant
    k: int = 0
    attack: str = ""  # the truth, in words
    alarm: str = ""  # the announced verdict, in words
    _true_cause: str | None = None
    _began: int = 0
    _announced: str | None = None
    _latest: str | None = None
    _held: int = 0
    _findings: dict[str, Finding] = field(default_factory=dict)
    _told: set[tuple[str, str]] = field(default_factory=set)  # The episode's announced symptoms.

    @property
    def name(self) -> str:
        return self.simulation.name

    @property
    def plant(self) -> Plant:
        return self.simulation.plant

    def update(self, sample: dict[str, Any], result: dict[str, Any]) -> list[Event]:
        self.k = result["k"]
        return list(filter(None, (self._follow_truth(sample["truth"]), self._follow_result(result))))

    def _follow_truth(self, truth: dict[str, Any]) -> Event | None:
        cause = truth["cause"]
        changed, self._true_cause = cause != self._true_cause, cause
        if cause is None:
            self.attack = ""
            return Event("truth", self.name, self.k, "(the simulated attack ends)") if changed else None
        if not changed:
            return None
        attacks = self.simulation.attacks().values()
        steps = (each for each in attacks if (each.action, each.shape) == ("add", "constant"))
        size = next((each.size for each in steps if each.on == cause and cause in self.plant.channels), None)
        self._began, self.attack = self.k, self._describe(cause, size)
        return Event("truth", self.name, self.k, f"(a simulated attack begins: {self.attack})")

    def _follow_result(self, result: dict[str, Any]) -> Event | None:
        cause = result["cause"]
        self._held = self._held + 1 if cause == self._latest else 1
        self._latest = cause
        if cause is None:
            if self._held < _STEADY_QUIET:
                return None
            self._findings, self._told = {}, set()
            if self._announced is None:
                return None
            self._announced, self.alarm = None, ""
            return Event("clear", self.name, self.k, "back to normal")
        note(self._findings, self.plant, result)
        if self._held < _STEADY_ALARM:
            return None
        symptoms = present_symptoms(self._findings.values(), self.plant) or []
        symptom = next(
            (each for each in symptoms if cause == each.name or cause not in self.plant.channels), None
        )
        self.alarm = symptom.text if symptom else cause
        if cause != self._announced:
            self._announced = cause
            return Event("alarm", self.name, self.k, f"ALARM {', '.join(self._details(cause, result))}")
        if symptom is None or (symptom.name, symptom.kind) in self._told:
            return None
        self._told.add((symptom.name, symptom.kind))
        return Event("symptom", self.name, self.k, symptom.text)

    def _details(self, cause: str, result: dict[str, Any]) -> Iterator[str]:
        yield cause
        if probability := (result["hypotheses"] or {}).get(cause):
            yield f"p={probability:.3f}"
        if result["suspects"] and (suspect := result["suspects"][0]["name"]) != cause:
            yield f"check {suspect}"
        if cause == self._true_cause:
            yield f"{self.k - self._began} samples in"

    def _describe(self, cause: str, size: float | None) -> str:
        return f"{cause} {format_size(self.plant, cause, size)}".rstrip()
