"""A simulated plant that runs a step at a time, under its scripted attacks or a viewer's."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, cast

from ...estimators import Plant, load_scenario, parse_plant
from ...estimators.identification import Record, fit_plant
from ...estimators.parsing.yaml_json import read_document
from ...estimators.simulation.scenario import Attack, Scenario
from ...estimators.simulation.simulator import Simulator
from .menu import menu_of

_HERE = Path(__file__).parent
_TRAINING_SEED = 1000


class SimulatedPlant:
    """`plant` is what the service is told, and `scenario.plant` what is simulated."""

    def __init__(self, name: str, entry: dict[str, Any]) -> None:
        self.name = name
        stated = _scenario(name)
        self.fitted = "fitted" in entry
        self._stated, self._training_steps = stated.plant, entry.get("fitted")
        document = stated.plant.document
        real = parse_plant(document | {"model": document["model"] | entry.get("really", {})})
        self.scenario = replace(stated, plant=real)
        self.menu = menu_of(real, entry["attacks"])
        self.k = 0
        self._simulator = Simulator(self.scenario, self.scenario.seed)
        # The step at which each of a viewer's attacks began; None until a viewer takes control.
        self._launched: dict[str, int] | None = None

    @property
    def plant(self) -> Plant:
        """A fitted one takes seconds the first time."""
        return _fitted(self.name, self._training_steps) if self.fitted else self._stated

    def is_active(self, name: str) -> bool:
        return name in (self._launched or ())

    def switch(self, name: str, active: bool) -> None:
        """Start or stop an attack from the next step. The scripted attacks then stop for good."""
        self._launched = self._launched or {}
        if active:
            self._launched.setdefault(name, self.k)
        else:
            self._launched.pop(name, None)

    def attacks(self) -> dict[int, Attack]:
        """The attacks in force, keyed by a number that does not change while they run."""
        if self._launched is None:
            return dict(enumerate(self.scenario.attacks))
        return {
            number: choice.launched(self._launched[name], self.k)
            for number, (name, choice) in enumerate(self.menu.items(), len(self.scenario.attacks))
            if name in self._launched
        }

    def step(self) -> dict[str, Any]:
        """The next sample, with its `truth`."""
        (sample,) = self._simulator.run(self.k, 1, self.attacks()).rows()
        self.k += 1
        if self.fitted:
            sample["truth"]["x"] = None  # The fitted model has states of its own.
        return sample

    def state(self) -> dict[str, Any]:
        return {"launched": self._launched, "simulator": self._simulator.state()}

    def resume(self, k: int, state: dict[str, Any] | None) -> None:
        """Go on at step `k`, from the state after the step before it, if that is known."""
        self.k = k
        self._simulator = Simulator(self.scenario, self.scenario.seed + k)  # Else the noise would repeat.
        if state is not None:
            self._launched = state["launched"]
            self._simulator.restore(state["simulator"])


def load_simulated_plants() -> dict[str, SimulatedPlant]:
    fleet = cast(dict[str, dict[str, Any]], read_document(_HERE / "fleet.yaml"))
    return {name: SimulatedPlant(name, entry) for name, entry in fleet.items()}


def _scenario(name: str) -> Scenario:
    return load_scenario(_HERE / "scenarios" / f"{name}.yaml")


@cache
def _fitted(name: str, steps: int) -> Plant:
    """As `loopwarden fit` makes it from a log, with the signals' units added."""
    scenario = _scenario(name)
    real, log = scenario.plant, Simulator(scenario, _TRAINING_SEED).run(0, steps, {})
    record = Record(list(real.inputs.names), list(real.outputs.names), log.u, log.y, None, None)
    document = fit_plant(record, real.period).document
    for key, signals in (("inputs", real.inputs), ("outputs", real.outputs)):
        entries = ({"name": each} if isinstance(each, str) else each for each in document[key])
        document[key] = [each | {"unit": signal.unit} for each, signal in zip(entries, signals, strict=True)]
    return parse_plant(document)
