"""The attacks that really happened, placed among the results."""

from dataclasses import dataclass, field

from ...estimators.evaluation.detection_metrics import Attack

SAME_TIME = 5e-4  # Seconds by which two time stamps of one moment may differ.


@dataclass
class Truth:
    attacks: list[Attack] = field(default_factory=list)
    labels: list[str | None] = field(default_factory=list)  # What the file calls each attack.
    notes: list[str] = field(default_factory=list)
    period: float | None = None  # Where the labels have times.
