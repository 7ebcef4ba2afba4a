"""What an estimator returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Flags, Floats, Integers

NO_CAUSE = -1


class Output(NamedTuple):
    """What a kernel writes, one row a sample. A field that its method does not estimate has no columns."""

    x: Floats
    x_variance: Floats
    disturbance: Floats
    disturbance_variance: Floats
    sensor_bias: Floats
    probabilities: Floats
    misfit: Floats  # Chi-square distributed when the likeliest hypothesis is true,
    freedom: Floats  # with this whole number of degrees of freedom.
    cause: Integers  # An index into the method's causes.
    age: Floats  # Steps since the cause began.

    def part(self, start: int, stop: int) -> "Output":
        if stop - start == len(self.cause):
            return self
        fields: list[Any] = [field[start:stop] for field in self]
        return Output(*fields)


class ResultLayout(NamedTuple):
    """Which parts of a result a method fills, and the names behind its indices."""

    causes: Sequence[str]
    hypotheses: Sequence[str] = ()
    disturbance: bool = False
    sensor_bias: bool = False


@dataclass(frozen=True, eq=False)
class Results:
    """One row for each sample. A field that the method does not estimate is None.

    Inside an array NaN stands for null: a `p_value` with nothing to test, an `onset` without an alarm, a
    disturbance that the readings at hand cannot show.
    """

    k: Integers
    x: Floats
    x_std: Floats
    disturbance: Floats | None
    disturbance_std: Floats | None
    sensor_bias: Floats | None
    hypotheses: dict[str, Floats] | None
    p_value: Floats
    alarm: Flags
    cause: NDArray[np.object_]
    onset: Floats
    restarted: Flags

    def __len__(self) -> int:
        return len(self.k)

    def rows(self) -> list[dict[str, Any]]:
        """The results as the service sends them: plain Python values, with None for NaN."""
        nothing = [None] * len(self)
        onsets = zip(self.onset.tolist(), self.alarm.tolist(), strict=True)
        probabilities = zip(*(nullable(p.tolist()) for p in (self.hypotheses or {}).values()), strict=True)

        def vectors(table: Floats | None) -> Sequence[object]:
            if table is None:
                return nothing
            return [nullable(row) if math.isnan(sum(row)) else row for row in table.tolist()]

        columns: dict[str, Sequence[object]] = {
            "k": self.k.tolist(),
            "t": nothing,
            "x": vectors(self.x),
            "x_std": vectors(self.x_std),
            "disturbance": vectors(self.disturbance),
            "disturbance_std": vectors(self.disturbance_std),
            "sensor_bias": vectors(self.sensor_bias),
            "hypotheses": [dict(zip(self.hypotheses or (), p, strict=True)) for p in probabilities]
            or nothing,
            "p_value": nullable(self.p_value.tolist()),
            "alarm": self.alarm.tolist(),
            "cause": self.cause.tolist(),
            "onset": [int(onset) if alarm else None for onset, alarm in onsets],
            "restarted": self.restarted.tolist(),
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def nullable(values: list[float]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values]
