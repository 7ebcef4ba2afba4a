"""What an estimator returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Flags, Floats, Integers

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

    @staticmethod
    def allocate(count: int, states: int, disturbances: int, biases: int, hypotheses: int) -> "Output":
        cause = np.empty(count, np.int64)
        cause.fill(NO_CAUSE)
        return Output(
            np.zeros((count, states)),
            np.zeros((count, states)),
            np.zeros((count, disturbances)),
            np.zeros((count, disturbances)),
            np.zeros((count, biases)),
            np.zeros((count, hypotheses)),
            np.zeros(count),
            np.zeros(count),
            cause,
            np.zeros(count),
        )

    def part(self, start: int, stop: int) -> "Output":
        if stop - start == len(self.cause):
            return self
        fields: list[Any] = [field[start:stop] for field in self]
        return Output(*fields)


class Report(NamedTuple):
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
        count = len(self.k)
        x, x_std, p_value, onset = (
            self.x.tolist(),
            self.x_std.tolist(),
            self.p_value.tolist(),
            self.onset.tolist(),
        )
        disturbance, disturbance_std = (
            nullable(self.disturbance, count),
            nullable(self.disturbance_std, count),
        )
        sensor_bias = nullable(self.sensor_bias, count)
        alarm, cause, restarted = self.alarm.tolist(), self.cause.tolist(), self.restarted.tolist()
        hypotheses: list[Any] = [None] * count
        if self.hypotheses is not None:
            hypotheses = [{} for _ in range(count)]
            for name, column in self.hypotheses.items():
                for i, probability in enumerate(column.tolist()):
                    hypotheses[i][name] = probability
        return [
            {
                "k": k,
                "t": None,
                "x": x[i],
                "x_std": x_std[i],
                "disturbance": disturbance[i],
                "disturbance_std": disturbance_std[i],
                "sensor_bias": sensor_bias[i],
                "hypotheses": hypotheses[i],
                "p_value": p_value[i] if p_value[i] == p_value[i] else None,
                "alarm": alarm[i],
                "cause": cause[i],
                "onset": int(onset[i]) if onset[i] == onset[i] else None,
                "restarted": restarted[i],
            }
            for i, k in enumerate(self.k.tolist())
        ]


def nullable(values: Floats | None, count: int) -> list[Any]:
    if values is None:
        return [None] * count
    missing = np.isnan(values)
    if not np.count_nonzero(missing):
        return list(values.tolist())
    boxed = values.astype(object)
    boxed[missing] = None
    return list(boxed.tolist())
