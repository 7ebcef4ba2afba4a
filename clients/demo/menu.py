"""What a viewer can launch: every kind of attack on every channel, whether or not it will be named."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ...estimators import Plant
from ...estimators.simulation.scenario import Attack
from ..formatting import format_size

_DRIFT_STEPS = 200  # A drift then holds, since some plants cannot be simulated far from where they run.
_DRIFT_REACH = 4  # times the step
_SINE_PERIOD = 40  # steps


class AttackOption(NamedTuple):
    label: str
    attack: Attack

    def launched(self, start: int, k: int) -> Attack:
        """As it acts at step `k`."""
        if self.attack.shape == "ramp" and k - start > _DRIFT_STEPS:
            held = {"shape": "constant", "size": self.attack.size * _DRIFT_STEPS, "start": start}
            return self.attack.model_copy(update=held)
        return self.attack.model_copy(update={"start": start})


def menu_of(plant: Plant, sizes: Mapping[str, Mapping[str, float]]) -> dict[str, AttackOption]:
    """By names such as `step-level1`. `sizes` has each channel's `step` and `replace`."""
    menu = {}
    for name in plant.modes:
        menu[f"mode-{name}"] = AttackOption("Switch to it", Attack.model_validate({"on": f"mode:{name}"}))
    for channel, size in sizes.items():
        for kind, label, keys in _kinds(plant, channel, size["step"], size["replace"]):
            menu[f"{kind}-{channel.partition(':')[2]}"] = AttackOption(label, Attack(on=channel, **keys))
    return menu


def _kinds(plant: Plant, channel: str, step: float, value: float) -> Iterator[tuple[str, str, Any]]:
    def amount(size: float) -> str:
        return format_size(plant, channel, size).removeprefix("+")

    swing, drift = abs(step), _DRIFT_REACH * step / _DRIFT_STEPS
    yield "step", f"Step of {format_size(plant, channel, step)}", {"size": step}
    yield "ramp", f"Drift {'up' if step > 0 else 'down'}", {"shape": "ramp", "size": drift}
    yield "sine", f"Sine of ±{amount(swing)}", {"shape": "sine", "size": swing, "period": _SINE_PERIOD}
    yield "noise", f"Noise of {amount(swing / 2)}", {"shape": "noise", "size": swing / 2}
    yield "freeze", "Freeze", {"action": "freeze"}
    yield "replace", f"Replace with {amount(value)}", {"action": "replace", "size": value}
    yield "block", "Block", {"action": "block"}
