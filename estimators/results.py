"""What an estimator returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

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
    freedom: Floats  # with so many degrees of freedom.
    cause: Integers  # An index into the method's causes.
    age: Floats  # Steps since the cause began.

    @staticmethod
    def allocate(count: int, states: int, disturbances: int, biases: int, hypotheses: int) -> "Output":
        widths = (states, states, disturbances, disturbances, biases, hypotheses)
        x, x_variance, disturbance, variance, bias, probabilities = (np.zeros((count, w)) for w in widths)
        misfit, freedom, age = np.zeros((3, count))
        cause = np.full(count, NO_CAUSE, dtype=np.int64)
        return Output(x, x_variance, disturbance, variance, bias, probabilities, misfit, freedom, cause, age)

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
        count = len(self)
        hypotheses: Sequence[object] = [None] * count
        if self.hypotheses is not None:
            names = list(self.hypotheses)
            table = zip(*(column.tolist() for column in self.hypotheses.values()), strict=True)
            hypotheses = [dict(zip(names, row, strict=True)) for row in table]
        columns = {
            "k": self.k.tolist(),
            "t": [None] * count,
            "x": self.x.tolist(),
            "x_std": self.x_std.tolist(),
            "disturbance": nullable(self.disturbance, count),
            "disturbance_std": nullable(self.disturbance_std, count),
            "sensor_bias": nullable(self.sensor_bias, count),
            "hypotheses": hypotheses,
            "p_value": nullable(self.p_value, count),
            "alarm": self.alarm.tolist(),
            "cause": self.cause.tolist(),
            "onset": [int(onset) if onset == onset else None for onset in self.onset.tolist()],
            "restarted": self.restarted.tolist(),
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def nullable(values: Floats | None, count: int) -> list[Any]:
    if values is None:
        return [None] * count
    missing = np.isnan(values)
    if not missing.any():
        return list(values.tolist())
    boxed = values.astype(object)
    boxed[missing] = None
    return list(boxed.tolist())


def collect(k: Integers, first_k: int, out: Output, restarted: Flags, report: Report) -> Results:
    alarm = out.cause != NO_CAUSE
    return Results(
        k=k,
        x=out.x,
        x_std=np.sqrt(out.x_variance),
        disturbance=out.disturbance if report.disturbance else None,
        disturbance_std=np.sqrt(out.disturbance_variance) if report.disturbance else None,
        sensor_bias=out.sensor_bias if report.sensor_bias else None,
        hypotheses=dict(zip(report.hypotheses, out.probabilities.T, strict=True)) or None,
        p_value=chdtrc(np.where(out.freedom > 0, out.freedom, np.nan), out.misfit),
        alarm=alarm,
        cause=np.array([*report.causes, None], dtype=object)[out.cause],
        onset=np.where(alarm, np.maximum(k - np.rint(out.age), first_k), np.nan),
        restarted=restarted,
    )
