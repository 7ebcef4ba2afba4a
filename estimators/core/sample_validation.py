"""Checks a batch of samples as a whole, before any of it is used."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Integers
from ..errors import SampleError
from ..kernels.compile import kernel
from .limits import LARGEST_K, LARGEST_VALUE
from .sample_batch import IDS, VALUES, K

_VALID, _HUGE_Y, _HUGE_U, _INVALID_K, _EARLY_K, _INVALID_RHO, _SPLIT_RHO, _INVALID_IDS = range(8)


class SampleValidator:
    """`to_lines` checks the shapes of what a caller gave, and `check_values` its numbers."""

    def __init__(self, inputs: int, outputs: int, single_channel: bool) -> None:
        self._inputs, self._outputs, self._single = inputs, outputs, single_channel
        self.width = VALUES + outputs + 2 * inputs
        self.y = slice(VALUES, VALUES + outputs)
        self.u = slice(self.y.stop, self.y.stop + inputs)
        self.rho = slice(self.u.stop, self.width)

    def to_lines(
        self,
        y: ArrayLike,
        u: ArrayLike | None,
        rho: ArrayLike | None,
        ids: ArrayLike | None,
        k: ArrayLike | None,
        next_k: int,
    ) -> Floats:
        """A line for each sample."""
        readings = _table("y", y, None, self._outputs, "output")
        count, q = len(readings), self._inputs
        lines = np.empty((count, self.width))
        lines[:, self.y] = readings
        lines[:, K] = np.arange(next_k, next_k + count) if k is None else _column("k", k, count)
        lines[:, self.u] = np.nan if u is None else _table("u", u, count, q, "input")
        lines[:, IDS] = np.nan if ids is None else _column("ids", ids, count)
        lines[:, self.rho] = np.nan if rho is None else _arrivals(rho, count, q)
        return lines

    def check_values(self, lines: Floats, next_k: int, k: Integers, y: Floats) -> None:
        """Check the lines, and copy their steps into `k` and their readings into `y`."""
        fault, i, j = _check_values(lines, next_k, self._single, k, y)
        if fault == _VALID:
            return
        if fault in (_HUGE_Y, _HUGE_U):
            field = "y" if fault == _HUGE_Y else "u"
            raise SampleError(f"{field}[{i}][{j}]: expected a finite number within ±{LARGEST_VALUE:g}")
        if fault == _INVALID_K:
            raise SampleError(f"k: expected whole numbers from 0 to {LARGEST_K}")
        if fault == _EARLY_K and i == 0:
            raise SampleError(f"k: expected {next_k} or later, got {k[0]}")
        if fault == _EARLY_K:
            raise SampleError(f"k: expected it to rise, got {k[i]} after {k[i - 1]}")
        if fault == _SPLIT_RHO:
            raise SampleError("rho: expected one value for all commands, since network.channels is single")
        field, value = ("rho", lines[i, self.rho][j]) if fault == _INVALID_RHO else ("ids", lines[i, IDS])
        raise _not_a_flag(field, value)


@kernel
def _check_values(lines: Floats, next_k: int, single: bool, k: Integers, y: Floats) -> tuple[int, int, int]:
    """Returns the first fault in the values, its row and its column."""
    u = VALUES + y.shape[1]
    q = (lines.shape[1] - u) // 2
    rho = u + q
    for i in range(len(lines)):
        line = lines[i]
        for j in range(y.shape[1]):
            y[i, j] = line[VALUES + j]
            if abs(y[i, j]) > LARGEST_VALUE:
                return _HUGE_Y, i, j
        if not (0 <= line[K] <= LARGEST_K and line[K] == np.floor(line[K])):
            return _INVALID_K, i, 0
        k[i] = int(line[K])
        if k[i] < next_k:
            return _EARLY_K, i, 0
        next_k = k[i] + 1
        for j in range(q):
            if (line[rho + j] != 0.0) & (line[rho + j] != 1.0) & (not math.isnan(line[rho + j])):
                return _INVALID_RHO, i, j
        for j in range(q):
            if abs(line[u + j]) > LARGEST_VALUE:
                return _HUGE_U, i, j
            if single and (line[rho + j] == 0.0) != (line[rho] == 0.0):
                return _SPLIT_RHO, i, j
        if not (line[IDS] == 0.0 or line[IDS] == 1.0 or math.isnan(line[IDS])):
            return _INVALID_IDS, i, 0
    return _VALID, 0, 0


def _not_a_flag(field: str, value: float) -> SampleError:
    return SampleError(f"{field}: expected true, false, 1 or 0, got {value:g}")


def _numbers(field: str, values: ArrayLike) -> Floats:
    try:
        given = np.asarray(values)
        if given.dtype.kind in "biufO":
            return given.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise SampleError(f"{field}: expected real numbers in rows of one length")


def _column(field: str, given: ArrayLike, count: int) -> Floats:
    values = _numbers(field, given)
    if values.shape != (count,):
        raise SampleError(f"{field}: expected shape ({count},), one for each sample, got {values.shape}")
    return values


def _arrivals(given: ArrayLike, count: int, inputs: int) -> Floats:
    values = _numbers("rho", given)
    if values.shape not in ((count, inputs), (count,), (count, 1)):
        raise SampleError(f"rho: expected shape ({count},) or ({count}, {inputs}), got {values.shape}")
    # Without inputs the lines have no place for it, so `_check_values` cannot check it.
    if not inputs and (odd := values[(values != 0) & (values != 1) & ~np.isnan(values)]).size:
        raise _not_a_flag("rho", odd[0])
    return values if values.ndim == 2 else values[:, None]


def _table(field: str, given: ArrayLike, count: int | None, width: int, each: str) -> Floats:
    values = _numbers(field, given)
    if values.ndim == 1 and width == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] != width or count not in (None, len(values)):
        rows = "samples" if count is None else count
        raise SampleError(
            f"{field}: expected shape ({rows}, {width}), a column for each {each}, got {np.shape(given)}"
        )
    return values
