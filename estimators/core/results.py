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
        return RowMaker(self).rows()


class RowMaker:
    """Makes rows from one table of all the numbers, since a call to NumPy costs more than a row does."""

    def __init__(self, results: Results) -> None:
        self._results = results
        self._names = tuple(results.hypotheses or ())
        vectors = (
            results.x,
            results.x_std,
            results.disturbance,
            results.disturbance_std,
            results.sensor_bias,
        )
        self._columns = [vector for vector in vectors if vector is not None]
        self._columns += [*(results.hypotheses or {}).values(), results.p_value]
        self._places: list[Any] = []
        stop = 0
        for vector in vectors:
            start, stop = stop, stop if vector is None else stop + vector.shape[1]
            self._places.append(None if vector is None else slice(start, stop))
        self._places.append(slice(stop, -1))

    def rows(self, table: Floats | None = None) -> list[dict[str, Any]]:
        """`table` has the fields from `x` to `p_value` side by side, if the caller already has them so."""
        results, names, rows = self._results, self._names, []
        x, x_std, disturbance, disturbance_std, sensor_bias, hypotheses = self._places
        for i, line in enumerate((np.column_stack(self._columns) if table is None else table).tolist()):
            if math.isnan(sum(line)):
                line = nullable(line)
            alarm = results.alarm.item(i)
            rows.append(
                {
                    "k": results.k.item(i),
                    "t": None,
                    "x": line[x],
                    "x_std": line[x_std],
                    "disturbance": disturbance and line[disturbance],
                    "disturbance_std": disturbance_std and line[disturbance_std],
                    "sensor_bias": sensor_bias and line[sensor_bias],
                    "hypotheses": dict(zip(names, line[hypotheses])) or None,  # noqa: B905
                    "p_value": line[-1],
                    "alarm": alarm,
                    "cause": results.cause.item(i) if alarm else None,
                    "onset": int(results.onset.item(i)) if alarm else None,
                    "restarted": results.restarted.item(i),
                }
            )
        return rows


def nullable(values: list[float]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values]
