"""A simulated plant that runs a step at a time, under its scripted attacks or a viewer's."""

from pathlib import Path
from typing import Any, NamedTuple, cast

from ...estimators import load_scenario
from ...estimators.parsing.yaml_json import read_document
from ...estimators.simulation.scenario import Attack
from ...estimators.simulation.simulator import Simulator

_HERE = Path(__file__).parent


class AttackOption(NamedTuple):
    label: str
    attack: Attack


class SimulatedPlant:
    def __init__(self, name: str, menu: dict[str, dict[str, Any]]) -> None:
        self.name = name
        self.menu = {key: AttackOption(each.pop("label"), Attack(**each)) for key, each in menu.items()}
        self.scenario = load_scenario(_HERE / "scenarios" / f"{name}.yaml")
        self.k = 0
        self._simulator = Simulator(self.scenario, self.scenario.seed)
        # The step at which each of a viewer's attacks began; None until a viewer takes control.
        self._launched: dict[str, int] | None = None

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
            number: choice.attack.model_copy(update={"start": self._launched[name]})
            for number, (name, choice) in enumerate(self.menu.items(), len(self.scenario.attacks))
            if name in self._launched
        }

    def step(self) -> dict[str, Any]:
        """The next sample, with its `truth`."""
        (sample,) = self._simulator.run(self.k, 1, self.attacks()).rows()
        self.k += 1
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
    menus = cast(dict[str, dict[str, dict[str, Any]]], read_document(_HERE / "attacks.yaml"))
    return {plant: SimulatedPlant(plant, menu) for plant, menu in menus.items()}
