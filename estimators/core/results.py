"""What an estimator returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Flags, Floats, Integers

NO_CAUSE = -1
MOST_SUSPECTS = 5
LEAST_SCORE = 0.005


class Output(NamedTuple):
    """What a kernel writes, one row a sample. A field that its method does not estimate has no columns."""

    x: Floats
    x_variance: Floats
    disturbance: Floats
    disturbance_variance: Floats
    sensor_bias: Floats
    expected: Floats  # Each reading as the trusted signals predict it,
    expected_variance: Floats  # and the variance of a true reading about that.
    probabilities: Floats
    suspicion: Floats  # From 0 to 1 for each channel. It is zero unless written, and read only in alarm.
    misfit: Floats  # Chi-square distributed when the likeliest hypothesis is true,
    freedom: Floats  # with this whole number of degrees of freedom.
    cause: Integers  # An index into the method's causes.
    age: Floats  # Steps since the cause began.
    unfamiliar: Flags  # For each command.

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
    suspects: bool = False
    unfamiliar: bool = False
    expected: bool = False


@dataclass(frozen=True, eq=False)
class Results:
    """One row for each sample. A field that the method does not estimate is None.

    Inside an array NaN stands for null: a `p_value` with nothing to test, an `onset` without an alarm, a
    disturbance that the readings at hand cannot show. `suspects` has the score of every channel, which
    counts only with an alarm, and `unfamiliar` a flag for every command. `rows` makes lists of both.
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
    suspects: dict[str, Floats] | None = None
    unfamiliar: dict[str, Flags] | None = None
    expected: Floats | None = None
    expected_std: Floats | None = None
    symptoms: NDArray[np.object_] | None = None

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
            "suspects": self._ranked_suspects(),
            "unfamiliar": self._unfamiliar_names(),
            "expected": vectors(self.expected),
            "expected_std": vectors(self.expected_std),
            "symptoms": nothing if self.symptoms is None else self.symptoms.tolist(),
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _ranked_suspects(self) -> Sequence[object]:
        column: list[object] = [None] * len(self)
        if self.suspects and self.alarm.any():
            names, rows = list(self.suspects), np.flatnonzero(self.alarm)
            scores = np.array(list(self.suspects.values())).T[rows]
            order = np.argsort(-scores, axis=1, kind="stable")[:, :MOST_SUSPECTS]
            best = np.take_along_axis(scores, order, axis=1).round(3)
            for row, channels, values in zip(rows.tolist(), order.tolist(), best.tolist(), strict=True):
                ranked = zip(channels, values, strict=True)
                column[row] = [{"name": names[c], "score": s} for c, s in ranked if s >= LEAST_SCORE] or None
        return column

    def _unfamiliar_names(self) -> Sequence[object]:
        column: list[object] = [None] * len(self)
        if self.unfamiliar:
            flags = np.array(list(self.unfamiliar.values())).T
            for row in np.flatnonzero(flags.any(axis=1)).tolist():
                column[row] = list(compress(self.unfamiliar, flags[row]))
        return column


def nullable(values: list[float]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values]
