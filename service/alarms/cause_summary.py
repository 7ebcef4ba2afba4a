"""What results say about a cause. Live alarms and the summary of a replay share it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...estimators import Plant
from .symptom_summary import SymptomTally

QUIET = 10
"""Samples without an alarm that end an episode."""

# MITRE ATT&CK for ICS, v18.
_TECHNIQUES = {
    "actuator": ["T0855"],
    "sensor": ["T0856"],
    "dos:commands": ["T0803"],
    "dos:readings": ["T0804"],
    "silent": ["T0804"],
}


class Moment(NamedTuple):
    k: int
    t: str | float | None


@dataclass
class Finding:
    """A summary of the results that named one cause during an episode."""

    cause: str
    first: Moment
    last: Moment
    samples: int = 0
    peak: float | None = None
    total: float = 0.0
    sized: int = 0
    unit: str | None = None
    onset: int | None = None
    """The latest estimate."""
    scores: dict[str, float] = field(default_factory=dict)
    """For each suspect, the sum of its scores."""
    unfamiliar: dict[str, float] = field(default_factory=dict)
    """For each command, the number of samples in which it was unfamiliar."""
    symptoms: dict[str, SymptomTally] = field(default_factory=dict)
    """By kind and channel, as in `offset sensor:level`."""

    @property
    def mean(self) -> float | None:
        return self.total / self.sized if self.sized else None

    def add(self, result: dict[str, Any], size: float | None) -> None:
        self.last, self.onset = Moment(result["k"], result["t"]), result.get("onset")
        self.samples += 1
        # `replay --url` may be talking to a server of version 0.1.0, which sends none of these keys.
        for suspect in result.get("suspects") or ():
            self.scores[suspect["name"]] = self.scores.get(suspect["name"], 0) + suspect["score"]
        for name in result.get("unfamiliar") or ():
            self.unfamiliar[name] = self.unfamiliar.get(name, 0) + 1
        for symptom in result.get("symptoms") or ():
            name, kind = symptom["name"], symptom["kind"]
            tally = self.symptoms.setdefault(f"{kind} {name}", SymptomTally(name, kind))
            tally.add(result["k"], symptom["size"])
        if size is not None:
            self.total += size
            self.sized += 1
            self.peak = max(size, self.peak or 0.0, key=abs)


def note(findings: dict[str, Finding], plant: Plant, result: dict[str, Any]) -> Finding:
    """Add a result in alarm to the finding of its cause."""
    if (cause := result["cause"]) not in findings:
        moment = Moment(result["k"], result["t"])
        findings[cause] = Finding(cause, moment, moment, unit=unit_of(plant, cause))
    findings[cause].add(result, size_of(plant, cause, result))
    return findings[cause]


def size_of(plant: Plant, cause: str, result: dict[str, Any]) -> float | None:
    """What the result says is added on the channel that `cause` names."""
    kind, _, name = cause.partition(":")
    size: float | None = None
    if kind == "sensor" and result["sensor_bias"] and name in plant.outputs.names:
        size = result["sensor_bias"][plant.outputs.names.index(name)]
    elif kind == "actuator" and result["disturbance"] and name in plant.inputs.names:
        size = result["disturbance"][plant.inputs.names.index(name)]
    return size


def unit_of(plant: Plant, cause: str) -> str | None:
    kind, _, name = cause.partition(":")
    signals = plant.outputs if kind == "sensor" else plant.inputs
    if kind not in ("sensor", "actuator") or name not in signals.names:
        return None
    return signals[signals.names.index(name)].unit


def techniques_of(cause: str) -> list[str]:
    """The ATT&CK techniques that a cause is consistent with. A fault can look the same."""
    return list(_TECHNIQUES.get(cause) or _TECHNIQUES.get(cause.partition(":")[0], []))
