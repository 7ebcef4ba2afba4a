"""A block of samples, as it came and as a kernel takes it."""

from typing import NamedTuple

from .arrays import Flags, Floats, Integers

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
