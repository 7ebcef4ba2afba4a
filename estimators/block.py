"""A block of samples: checked as a whole, before any of it is used."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Flags, Floats, Integers
from .errors import SampleError

LARGEST_VALUE = 1e100  # Its square still fits in a float.
LARGEST_K = 2**53  # JSON readers keep whole numbers exact up to here.


class Samples(NamedTuple):
    """Samples as they came, one row each. NaN is a missing reading, a null command or a silent IDS."""

    k: Integers
    y: Floats
    u: Floats
    rho: Flags
    ids: Floats


class Block(NamedTuple):
    """Consecutive samples as a kernel takes them.

    `u` (held), `arrived` and `ids` begin one sample earlier than `y`: row i describes the step into sample
    i, and row i + 1 is that sample's own.
    """

    y: Floats
    u: Floats
    arrived: Flags
    ids: Floats

    def part(self, start: int, stop: int) -> "Block":
        steps = slice(start, stop + 1)
        return Block(self.y[start:stop], self.u[steps], self.arrived[steps], self.ids[steps])


def check_readings(y: ArrayLike, outputs: int) -> Floats:
    return _table("y", y, None, outputs, "output")


def check_commands(u: ArrayLike | None, count: int, inputs: int) -> Floats:
    return np.full((count, inputs), np.nan) if u is None else _table("u", u, count, inputs, "input")


def check_arrivals(rho: ArrayLike | None, count: int, inputs: int, single: bool) -> Flags:
    if rho is None:
        return np.ones((count, inputs), dtype=np.bool_)
    values = _numbers("rho", rho)
    if values.shape not in ((count,), (count, 1), (count, inputs)):
        raise SampleError(f"rho: expected shape ({count},) or ({count}, {inputs}), got {values.shape}")
    arrived = np.empty((count, inputs), dtype=np.bool_)
    arrived[:] = _flags("rho", values if values.ndim == 2 else values[:, None]) != 0
    if single and (arrived != arrived[:, :1]).any():
        raise SampleError("rho: expected one value for all commands, since network.channels is single")
    return arrived


def check_ids(ids: ArrayLike | None, count: int) -> Floats:
    return (
        np.full(count, np.nan) if ids is None else _flags("ids", _column("ids", _numbers("ids", ids), count))
    )


def check_steps(k: ArrayLike | None, count: int, next_k: int | None) -> Integers:
    first = next_k or 0
    if k is None:
        steps = np.arange(first, first + count, dtype=np.int64)
    else:
        values = _column("k", _numbers("k", k), count)
        if not ((values >= 0) & (values <= LARGEST_K) & (values == np.floor(values))).all():
            raise SampleError(f"k: expected whole numbers from 0 to {LARGEST_K}")
        steps = values.astype(np.int64)
        if count and steps[0] < first:
            raise SampleError(f"k: expected {first} or later, got {steps[0]}")
        late = np.flatnonzero(steps[1:] <= steps[:-1])
        if late.size:
            raise SampleError(f"k: expected it to rise, got {steps[late[0] + 1]} after {steps[late[0]]}")
    return steps


def _numbers(field: str, values: ArrayLike) -> Floats:
    try:
        given = np.asarray(values)
        if given.dtype.kind in "biufO":
            return np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        pass
    raise SampleError(f"{field}: expected real numbers in rows of one length")


def _column(field: str, values: Floats, count: int) -> Floats:
    if values.shape != (count,):
        raise SampleError(f"{field}: expected shape ({count},), one for each sample, got {values.shape}")
    return values


def _flags(field: str, values: Floats) -> Floats:
    wrong = (values < 0) | (values > 1) | ((values > 0) & (values < 1))
    if wrong.any():
        raise SampleError(f"{field}: expected true, false, 1 or 0, got {values[wrong][0]:g}")
    return values


def _table(field: str, given: ArrayLike, count: int | None, width: int, each: str) -> Floats:
    values = _numbers(field, given)
    if values.ndim == 1 and width == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] != width or count not in (None, len(values)):
        rows = "samples" if count is None else count
        raise SampleError(
            f"{field}: expected shape ({rows}, {width}), a column for each {each}, got {np.shape(given)}"
        )
    huge = np.abs(values) > LARGEST_VALUE
    if huge.any():
        row, column = np.argwhere(huge)[0]
        raise SampleError(f"{field}[{row}][{column}]: expected a finite number within ±{LARGEST_VALUE:g}")
    return values
