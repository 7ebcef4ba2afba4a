"""Checks a block of samples as a whole, before any of it is used."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats
from .block import LARGEST_K, LARGEST_VALUE, Samples
from .errors import SampleError
from .kernels.compile import kernel, pinned

_SOUND, _HUGE_Y, _HUGE_U, _ODD_K, _EARLY_K, _ODD_RHO, _SPLIT_RHO, _ODD_IDS = range(8)


class Intake:
    """Turns what a caller gave into `Samples`, in arrays of their own, or raises `SampleError`."""

    def __init__(self, inputs: int, outputs: int, single_channel: bool) -> None:
        self._inputs, self._outputs, self._single = inputs, outputs, single_channel

    def check(
        self,
        y: ArrayLike,
        u: ArrayLike | None,
        rho: ArrayLike | None,
        ids: ArrayLike | None,
        k: ArrayLike | None,
        next_k: int,
    ) -> Samples:
        readings = _table("y", y, None, self._outputs, "output")
        count, q = len(readings), self._inputs
        steps = np.empty(0) if k is None else _column("k", k, count)
        samples = Samples(
            np.empty(count, np.int64),
            readings,
            np.full((count, q), np.nan) if u is None else _table("u", u, count, q, "input"),
            np.empty((count, q), np.bool_),
            np.full(count, np.nan) if ids is None else _column("ids", ids, count),
        )
        arrivals = np.ones((count, 1)) if rho is None else _arrivals(rho, count, q)
        fault, i, j = _complete(samples, steps, arrivals, next_k, self._single)
        if fault == _SOUND:
            return samples
        if fault in (_HUGE_Y, _HUGE_U):
            field = "y" if fault == _HUGE_Y else "u"
            raise SampleError(f"{field}[{i}][{j}]: expected a finite number within ±{LARGEST_VALUE:g}")
        if fault == _ODD_K:
            raise SampleError(f"k: expected whole numbers from 0 to {LARGEST_K}")
        if fault == _EARLY_K and i == 0:
            raise SampleError(f"k: expected {next_k} or later, got {samples.k[0]}")
        if fault == _EARLY_K:
            raise SampleError(f"k: expected it to rise, got {samples.k[i]} after {samples.k[i - 1]}")
        if fault == _SPLIT_RHO:
            raise SampleError("rho: expected one value for all commands, since network.channels is single")
        field, value = ("rho", arrivals[i, j]) if fault == _ODD_RHO else ("ids", samples.ids[i])
        raise SampleError(f"{field}: expected true, false, 1 or 0, got {value:g}")


@pinned
@kernel
def _complete(samples: Samples, k: Floats, rho: Floats, next_k: int, single: bool) -> tuple[int, int, int]:
    """Fill in `samples.k` and `samples.rho`. Returns the first fault in the values, its row and its column.

    An empty `k` counts on from `next_k`, and a `rho` of one column holds for all commands.
    """
    for i in range(len(samples.y)):
        for j in range(samples.y.shape[1]):
            if abs(samples.y[i, j]) > LARGEST_VALUE:
                return _HUGE_Y, i, j
        if len(k) and not (0 <= k[i] <= LARGEST_K and k[i] == np.floor(k[i])):
            return _ODD_K, i, 0
        samples.k[i] = int(k[i]) if len(k) else next_k
        if samples.k[i] < next_k:
            return _EARLY_K, i, 0
        next_k = samples.k[i] + 1
        for j in range(rho.shape[1]):
            if (rho[i, j] != 0.0) & (rho[i, j] != 1.0) & (not math.isnan(rho[i, j])):
                return _ODD_RHO, i, j
        for j in range(samples.u.shape[1]):
            if abs(samples.u[i, j]) > LARGEST_VALUE:
                return _HUGE_U, i, j
            samples.rho[i, j] = rho[i, min(j, rho.shape[1] - 1)] != 0.0
            if single and samples.rho[i, j] != samples.rho[i, 0]:
                return _SPLIT_RHO, i, j
        if not (samples.ids[i] == 0.0 or samples.ids[i] == 1.0 or math.isnan(samples.ids[i])):
            return _ODD_IDS, i, 0
    return _SOUND, 0, 0


def _numbers(field: str, values: ArrayLike) -> Floats:
    try:
        given = np.asarray(values)
        if given.dtype.kind in "biufO":
            return given.astype(np.float64, "C")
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
