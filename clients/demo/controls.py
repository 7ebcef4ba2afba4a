"""The demo as the server sees it: attacks to switch, and the truth."""

from collections.abc import Callable, Mapping
from typing import Any

from ...service.errors import NotFound, quote
from .simulated_plant import Rig
from .truth_log import Journal


class Controls:
    def __init__(self, rigs: Mapping[str, Rig], journal: Journal) -> None:
        self._rigs, self._journal = rigs, journal

    def attacks(self, may_see: Callable[[str], bool]) -> dict[str, Any]:
        rigs = [rig for rig in self._rigs.values() if may_see(rig.name)]
        return {
            "plants": {rig.name: {"attacks": [_describe(rig, name) for name in rig.menu]} for rig in rigs}
        }

    def switch(self, plant_id: str, name: str, active: bool) -> dict[str, Any]:
        if (rig := self._rigs.get(plant_id)) is None:
            raise NotFound(f"the demo simulates no plant {quote(plant_id)}; GET /v1/demo lists its plants")
        if name not in rig.menu:
            raise NotFound(f"expected one of the attacks {', '.join(rig.menu)}, got {quote(name)}")
        rig.switch(name, active)
        return _describe(rig, name)

    def truths(self, plant_id: str, from_k: int, to_k: int) -> Mapping[int, bytes]:
        return self._journal.truths(plant_id, from_k, to_k) if plant_id in self._rigs else {}


def _describe(rig: Rig, name: str) -> dict[str, Any]:
    return {"name": name, "label": rig.menu[name].label, "active": rig.is_active(name)}
