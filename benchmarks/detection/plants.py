"""The plants, their traffic, and the detectors that run on each."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from loopwarden.estimators import Plant, parse_plant
from loopwarden.estimators.arrays import Floats
from loopwarden.estimators.core.gap_uncertainty import state_scale
from loopwarden.estimators.models.attack_signatures import step_signatures
from loopwarden.estimators.simulation.scenario import parse_scenario
from loopwarden.estimators.simulation.simulator import Run

from ..papers.runs import example_plant, simulated

Keys = dict[str, Any]

GENERAL: dict[str, Keys] = {
    "monitor": {"kind": "monitor"},
    "chi-square": {"kind": "kalman", "test": "chi-square"},
    "CUSUM": {"kind": "kalman", "test": "cusum"},
}
PAPER = "paper's method"


@dataclass(frozen=True, eq=False)
class Testbed:
    name: str
    commands: Keys
    arrival_rate: float
    paper: Keys | None = None
    aliases: dict[str, str] = field(default_factory=dict)  # The channel that a method's own cause stands for.
    missing_rate: float = 0

    @cached_property
    def document(self) -> Keys:
        """Without an IDS, so that every detector has the same evidence."""
        document = example_plant(self.name).document
        network = document.get("network", {}) | {
            "arrival_rate": self.arrival_rate,
            "missing_rate": self.missing_rate,
        }
        return {key: value for key, value in document.items() if key != "ids"} | {"network": network}

    @cached_property
    def plant(self) -> Plant:
        return parse_plant(self.document)

    @property
    def detectors(self) -> dict[str, Keys]:
        return GENERAL | ({PAPER: self.paper} if self.paper else {})

    def watched_by(self, settings: Keys) -> Plant:
        return parse_plant(self.document | {"estimator": settings})

    def run(self, steps: int, seed: int, **scenario: Any) -> Run:
        keys = {"plant": self.document, "steps": steps, "commands": self.commands} | scenario
        return simulated(parse_scenario(keys), seed)

    @cached_property
    def yardsticks(self) -> tuple[Floats, Floats]:
        """For each channel, the step and the white noise that move the innovation by its own deviation."""
        model = self.plant.model
        steps = step_signatures(model, state_scale(model), 256)
        pulses = np.diff(steps, axis=0, prepend=0)
        return (steps**2).sum(axis=1).max(axis=0) ** -0.5, (pulses**2).sum(axis=(0, 1)) ** -0.5


def _sines(size: float, *names: str, offset: float = 0, period: float = 110) -> Keys:
    return {
        name: {"shape": "sine", "size": size, "offset": offset, "period": period * (1 + 0.27 * i)}
        for i, name in enumerate(names)
    }


def _own(name: str, **changes: Any) -> Keys:
    return example_plant(name).document["estimator"] | changes


TESTBEDS = [
    Testbed("keller", _sines(3, "u1", "u2"), 0.7, _own("keller")),
    *(
        Testbed(name, _sines(3, "u1", "u2", "u3"), 0.7, _own(name))
        for name in ("chabir-minimum-phase", "chabir-non-minimum-phase")
    ),
    Testbed("su-second-order", {}, 1, _own("su-second-order-constant-bank"), {"constant": "sensor:y"}),
    # The paper's δ is fixed. The default one follows `false_alarm_rate`, so it can be calibrated.
    Testbed("martynova", _sines(20, "u", offset=20), 0.95, _own("martynova", delta=None)),
    Testbed("tclab", _sines(30, "heater1", "heater2", offset=40, period=440), 0.95),
    Testbed("pendulum", _sines(2, "torque", period=41.9), 0.95, _own("pendulum")),
]
