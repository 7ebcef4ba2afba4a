"""Follows each plant's simulated truth and the service's verdict, and reports their changes as events."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from ...estimators import Plant
from ...service.alarms.cause_summary import size_of
from ..formatting import format_size
from .simulated_plant import SimulatedPlant

# Samples for which a verdict must hold before it is announced, so that the events stay readable.
_STEADY_ALARM = 3
_STEADY_QUIET = 10


class Event(NamedTuple):
    kind: Literal["truth", "alarm", "clear"]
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

    @property
    def name(self) -> str:
        return self.simulation.name

    @property
    def plant(self) -> Plant:
        return self.simulation.scenario.plant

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
            if self._announced is None or self._held < _STEADY_QUIET:
                return None
            self._announced, self.alarm = None, ""
            return Event("clear", self.name, self.k, "back to normal")
        if self._held < _STEADY_ALARM:
            return None
        self.alarm = self._describe(cause, size_of(self.plant, cause, result))
        if probability := (result["hypotheses"] or {}).get(cause):
            self.alarm += f", p={probability:.3f}"
        if cause == self._announced:
            return None
        self._announced = cause
        delay = f", {self.k - self._began} samples in" if cause == self._true_cause else ""
        return Event("alarm", self.name, self.k, f"ALARM {self.alarm}{delay}")

    def _describe(self, cause: str, size: float | None) -> str:
        return f"{cause} {format_size(self.plant, cause, size)}".rstrip()
