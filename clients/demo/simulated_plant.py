"""A simulated plant that runs a step at a time, under its scripted attacks or a viewer's."""

from pathlib import Path
from typing import Any, NamedTuple, cast

from ...estimators import load_scenario
from ...estimators.parsing.yaml_json import read_document
from ...estimators.simulation.scenario import Attack
from ...estimators.simulation.simulator import Simulator

_HERE = Path(__file__).parent


class Choice(NamedTuple):
    label: str
    attack: Attack


class Rig:
    def __init__(self, name: str, menu: dict[str, Choice]) -> None:
        self.name, self.menu = name, menu
        self.scenario = load_scenario(_HERE / "scenarios" / f"{name}.yaml")
        self.k = 0
        self._simulator = Simulator(self.scenario, self.scenario.seed)
        # The step at which each of a viewer's attacks began; None until a viewer takes control.
        self._launched: dict[str, int] | None = None

    def is_active(self, name: str) -> bool:
        return name in (self._launched or ())

    def switch(self, name: str, active: bool) -> None:
        """It holds from the next step, and ends the script for good."""
        self._launched = self._launched or {}
        if active:
            self._launched.setdefault(name, self.k)
        else:
            self._launched.pop(name, None)

    def attacks(self) -> dict[int, Attack]:
        """Those in force, each under a number that stays its own."""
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


def load_rigs() -> dict[str, Rig]:
    menus = cast(dict[str, dict[str, dict[str, Any]]], read_document(_HERE / "attacks.yaml"))
    return {
        plant: Rig(plant, {name: Choice(each.pop("label"), Attack(**each)) for name, each in menu.items()})
        for plant, menu in menus.items()
    }
