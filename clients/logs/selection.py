"""What is to be read from a log."""

from dataclasses import dataclass
from typing import Any

from ...estimators import Plant

# A sample as it goes over the wire, with the number of the line that it came from.
NumberedSample = tuple[int, dict[str, Any]]


@dataclass(frozen=True)
class Selection:
    """Signals by their names in the log."""

    outputs: list[str]
    inputs: list[str]
    input_names: list[str]  # as in the plant file, for `rho_<input>`
    time_column: str | None
    period: float | None
    interpolated: frozenset[str] = frozenset()  # In an export by tag, their points are joined by lines.

    @classmethod
    def by(cls, plant: Plant, time_column: str | None) -> "Selection":
        return cls(
            [signal.column for signal in plant.outputs],
            [signal.column for signal in plant.inputs],
            list(plant.inputs.names),
            time_column or plant.time_column,
            plant.period,
            frozenset(signal.column for signal in plant.outputs + plant.inputs if signal.interpolate),
        )

    @property
    def signals(self) -> list[str]:
        return self.outputs + self.inputs
