"""Samples and their results as columns of numbers."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...estimators import Plant
from ...estimators.arrays import Floats
from ...estimators.core.conditioning import Conditioner
from ...estimators.core.input_hold import hold_commands
from ...estimators.plant.expected_outputs import expected_readings
from ...service.pipeline.samples import Sample

MOST_STATES = 24  # A fitted model can have hundreds, which mean nothing to a reader.
BAND = 2.0  # standard deviations

Result = dict[str, Any]


class Traces:
    def __init__(self, plant: Plant) -> None:
        self.alarms_by_cause: Counter[str] = Counter()  # in samples, in order of first appearance
        self.gives_expected = False  # If not, the readings that the state estimate implies stand in.
        self._plant = plant
        self._conditioner = Conditioner.of(plant)
        self._held = plant.model.u0.copy()  # As it was sent,
        self._in_effect = plant.model.u0.copy()  # and after its limits and dead time.

    def of(self, samples: Sequence[Sample], results: Sequence[Result]) -> dict[str, Floats]:
        """Groups of columns, a row for each sample. What is missing or not estimated is NaN."""
        plant = self._plant
        states, inputs, outputs = len(plant.states), len(plant.inputs), len(plant.outputs)

        def field(name: str, width: int) -> Floats:
            return _table([result.get(name) for result in results], width)

        self.alarms_by_cause.update(result["cause"] for result in results if result["alarm"])
        causes = {cause: number for number, cause in enumerate(self.alarms_by_cause)}
        x, k = field("x", states), np.array([result["k"] for result in results])
        y, u = _table([sample.y for sample in samples], outputs), self._arrived(samples)
        command = in_effect = hold_commands(self._held, u)
        if self._conditioner:
            y, u, _ = self._conditioner.convert(k, y, u)
            in_effect = hold_commands(self._in_effect, u)
        p_value = _table([[result["p_value"]] for result in results], 1)
        hypotheses = [list((result["hypotheses"] or {}).values()) for result in results]
        self.gives_expected |= any(result.get("expected") for result in results)
        if self.gives_expected:
            expected, expected_std = field("expected", outputs), field("expected_std", outputs)
            deviation = expected_std
        else:
            expected, expected_std = expected_readings(plant, x, in_effect), np.full(y.shape, np.nan)
            deviation = np.sqrt(np.diag(plant.model.R))
        added, added_std = field("disturbance", inputs), field("disturbance_std", inputs)
        return {
            "k": k[:, None].astype(np.float64),
            "seconds": _table([[sample.seconds] for sample in samples], 1),
            "cause": _table([[causes.get(result["cause"])] for result in results], 1),
            "misfit": -np.log10(np.maximum(p_value, 1e-30)),
            "hypotheses": _table(hypotheses, len(hypotheses[0])),
            "reading": y,
            **_banded("expected", expected, expected_std),
            "sensor_misfit": _in_deviations(y - expected, deviation),
            "actuator_misfit": _in_deviations(added, added_std),
            **_banded("received", in_effect + added, added_std),
            "sensor_bias": field("sensor_bias", outputs),
            "command": command,
            "unfamiliar": _table([[len(result.get("unfamiliar") or ())] for result in results], 1),
            **_banded("disturbance", added, added_std),
            **_banded("x", x[:, :MOST_STATES], field("x_std", states)[:, :MOST_STATES]),
        }

    def _arrived(self, samples: Sequence[Sample]) -> Floats:
        """The commands, with NaN for one that is null or lost."""
        inputs = len(self._held)
        sent = _table([sample.u for sample in samples], inputs)
        arrived = [[s.rho] * inputs if isinstance(s.rho, bool) else s.rho for s in samples]
        return np.where(_table(arrived, inputs) == 0, np.nan, sent)


def _table(rows: Sequence[Any], width: int) -> Floats:
    nothing = [None] * width
    return np.array([row or nothing for row in rows], dtype=np.float64).reshape(len(rows), width)


def _in_deviations(error: Floats, deviation: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return error / deviation


def _banded(name: str, mean: Floats, std: Floats) -> dict[str, Floats]:
    return {name: mean, f"{name}_low": mean - BAND * std, f"{name}_high": mean + BAND * std}
