"""A block of samples, as it came and as a kernel takes it."""

from typing import NamedTuple

from ..arrays import Flags, Floats

LARGEST_VALUE = 1e100  # Its square still fits in a float.
LARGEST_K = 2**53  # JSON readers keep whole numbers exact up to here.

# Samples as they came are a table of numbers with a line for each: k, ids, then y, u and rho. NaN is a
# silent IDS, a missing reading, a null command, or a command that is not said to be lost.
K, IDS, VALUES = 0, 1, 2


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
        if stop - start == len(self.y):
            return self
        steps = slice(start, stop + 1)
        return Block(self.y[start:stop], self.u[steps], self.arrived[steps], self.ids[steps])
