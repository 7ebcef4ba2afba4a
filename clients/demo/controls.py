"""Lets the server's demo routes list and switch attacks, and read the simulated truth."""

from collections.abc import Callable, Mapping
from typing import Any

from ...service.errors import NotFound, quote
from .simulated_plant import SimulatedPlant
from .truth_log import TruthLog


class Controls:
    def __init__(self, simulations: Mapping[str, SimulatedPlant], truth_log: TruthLog) -> None:
        self._simulations, self._truth_log = simulations, truth_log

    def attacks(self, may_see: Callable[[str], bool]) -> dict[str, Any]:
        visible = [each for each in self._simulations.values() if may_see(each.name)]
        plants = {each.name: {"attacks": [_describe(each, name) for name in each.menu]} for each in visible}
        return {"plants": plants}

    def switch(self, plant_id: str, name: str, active: bool) -> dict[str, Any]:
        if (simulation := self._simulations.get(plant_id)) is None:
            raise NotFound(f"the demo simulates no plant {quote(plant_id)}; GET /v1/demo lists its plants")
        if name not in simulation.menu:
            raise NotFound(f"expected one of the attacks {', '.join(simulation.menu)}, got {quote(name)}")
        simulation.switch(name, active)
        return _describe(simulation, name)

    def truths(self, plant_id: str, from_k: int, to_k: int) -> Mapping[int, bytes]:
        return self._truth_log.truths(plant_id, from_k, to_k) if plant_id in self._simulations else {}


def _describe(simulation: SimulatedPlant, name: str) -> dict[str, Any]:
    label, attack = simulation.menu[name]
    return {"name": name, "on": attack.on, "label": label, "active": simulation.is_active(name)}
