"""A batch of samples, as it came and as a kernel takes it."""

from typing import NamedTuple

from ..arrays import Flags, Floats

# `lines` is a table with one row for each sample: [k, ids, *y, *u, *rho]. NaN means a silent IDS in ids, a
# missing reading in y, a held command in u, and an arrived packet in rho.
K, IDS, VALUES = 0, 1, 2


class SampleBatch(NamedTuple):
    """Consecutive samples as a kernel takes them.

    `u` (held), `arrived` and `ids` begin one sample earlier than `y`: row i describes the step into sample
    i, and row i + 1 is that sample's own.
    """

    y: Floats
    u: Floats
    arrived: Flags
    ids: Floats

    def part(self, start: int, stop: int) -> "SampleBatch":
        if stop - start == len(self.y):
            return self
        steps = slice(start, stop + 1)
        return SampleBatch(self.y[start:stop], self.u[steps], self.arrived[steps], self.ids[steps])
