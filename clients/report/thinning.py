"""Min-max downsampling: any number of rows in bounded memory, without losing an extreme."""

import numpy as np

from ...estimators.arrays import Floats


class MinMaxBuckets:
    """The least and the greatest value of each column in buckets of `width` rows. NaN is no value.

    The width doubles whenever more than `capacity` buckets would be needed.
    """

    def __init__(self, columns: int, capacity: int) -> None:
        self.rows = 0
        self.width = 1
        self._low = np.full((capacity, columns), np.nan)
        self._high = self._low.copy()

    @property
    def low(self) -> Floats:
        return self._low[: self._buckets(self.rows)]

    @property
    def high(self) -> Floats:
        return self._high[: self._buckets(self.rows)]

    def add(self, block: Floats) -> None:
        while self._buckets(self.rows + len(block)) > len(self._low):
            self._widen()
        bucket = np.arange(self.rows, self.rows + len(block)) // self.width
        starts = np.flatnonzero(np.diff(bucket, prepend=-1))
        at = bucket[starts]
        for kept, extreme in ((self._low, np.fmin), (self._high, np.fmax)):
            kept[at] = extreme(kept[at], extreme.reduceat(block, starts))
        self.rows += len(block)

    def _buckets(self, rows: int) -> int:
        return -(-rows // self.width)

    def _widen(self) -> None:
        pairs = np.arange(0, len(self._low), 2)
        for kept, extreme in ((self._low, np.fmin), (self._high, np.fmax)):
            kept[: len(pairs)] = extreme.reduceat(kept, pairs)
            kept[len(pairs) :] = np.nan
        self.width *= 2
