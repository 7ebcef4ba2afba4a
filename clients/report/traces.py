"""Samples and their results as columns of numbers."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...estimators import Plant
from ...estimators.arrays import Floats
from ...estimators.plant.expected_outputs import expected_readings
from ...service.pipeline.samples import Sample

MOST_STATES = 24  # A fitted model can have hundreds, which mean nothing to a reader.
BAND = 2.0  # standard deviations

Result = dict[str, Any]


class Traces:
    def __init__(self, plant: Plant) -> None:
        self.alarms_by_cause: Counter[str] = Counter()  # in samples, in order of first appearance
        self._plant = plant
        self._held = plant.model.u0

    def of(self, samples: Sequence[Sample], results: Sequence[Result]) -> dict[str, Floats]:
        """Groups of columns, a row for each sample. What is missing or not estimated is NaN."""
        plant = self._plant
        states, inputs, outputs = len(plant.states), len(plant.inputs), len(plant.outputs)

        def field(name: str, width: int) -> Floats:
            return _table([result[name] for result in results], width)

        self.alarms_by_cause.update(result["cause"] for result in results if result["alarm"])
        causes = {cause: number for number, cause in enumerate(self.alarms_by_cause)}
        x, command = field("x", states), self._hold(samples)
        p_value = _table([[result["p_value"]] for result in results], 1)
        hypotheses = [list((result["hypotheses"] or {}).values()) for result in results]
        return {
            "k": _table([[result["k"]] for result in results], 1),
            "seconds": _table([[sample.seconds] for sample in samples], 1),
            "cause": _table([[causes.get(result["cause"])] for result in results], 1),
            "misfit": -np.log10(np.maximum(p_value, 1e-30)),
            "hypotheses": _table(hypotheses, len(hypotheses[0])),
            "reading": _table([sample.y for sample in samples], outputs),
            "estimate": expected_readings(self._plant, x, command),
            "sensor_bias": field("sensor_bias", outputs),
            "command": command,
            "unfamiliar": _table([[len(result.get("unfamiliar") or ())] for result in results], 1),
            **_banded("disturbance", field("disturbance", inputs), field("disturbance_std", inputs)),
            **_banded("x", x[:, :MOST_STATES], field("x_std", states)[:, :MOST_STATES]),
        }

    def _hold(self, samples: Sequence[Sample]) -> Floats:
        """The commands in force: one that is null or lost leaves the previous one."""
        inputs = len(self._held)
        sent = _table([sample.u for sample in samples], inputs)
        arrived = [[s.rho] * inputs if isinstance(s.rho, bool) else s.rho for s in samples]
        known = np.vstack([self._held, np.where(_table(arrived, inputs) == 0, np.nan, sent)])
        latest = np.maximum.accumulate(np.where(np.isnan(known), 0, np.arange(len(known))[:, None]))
        held = np.take_along_axis(known, latest, axis=0)[1:]
        self._held = held[-1]
        return held


def _table(rows: Sequence[Any], width: int) -> Floats:
    nothing = [None] * width
    return np.array([row or nothing for row in rows], dtype=np.float64).reshape(len(rows), width)


def _banded(name: str, mean: Floats, std: Floats) -> dict[str, Floats]:
    return {name: mean, f"{name}_low": mean - BAND * std, f"{name}_high": mean + BAND * std}
