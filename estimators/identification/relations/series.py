"""A log as the detector sees it: one row for each step, in spreads from each signal's mean."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...arrays import Flags, Floats, Integers
from ...methods.relations.settings import LONGEST_LAG, Profile

FOLDS = 5
BLOCKS = 4 * FOLDS
_GAP = LONGEST_LAG + 1  # Rows that stand for a longer gap. After so many the detector remembers nothing.
_CONSTANT_SPREAD = 1e-4  # The spread of a signal that never changes, as a share of its value.


@dataclass(frozen=True, eq=False)
class Series:
    """Signals are the commands, then the readings. A gap is rows in which all of them are NaN."""

    names: list[str]
    inputs: int
    raw: Floats  # In each signal's own unit.
    logged: Integers  # The rows that are not in a gap.
    noise_floor: Floats  # The deviation of noise that live data will have, and that the log hides.
    interpolated: Flags

    @staticmethod
    def on_grid(
        names: list[str], u: Floats, y: Floats, k: Integers, noise_floor: Floats, interpolated: Flags
    ) -> "Series":
        rows = np.cumsum(np.append(0, np.minimum(np.diff(k), _GAP + 1)))
        raw = np.full((rows[-1] + 1, len(names)), np.nan)
        raw[rows] = np.hstack([u, y])
        before = (u.shape[1], 0)
        return Series(names, u.shape[1], raw, rows, np.pad(noise_floor, before), np.pad(interpolated, before))

    @cached_property
    def present(self) -> Flags:
        return ~np.isnan(self.raw)

    @cached_property
    def blocks(self) -> list[slice]:
        """Consecutive parts with equally many logged rows. Four make a fold."""
        ends = self.logged[np.arange(1, BLOCKS) * len(self.logged) // BLOCKS].tolist()
        return [slice(*pair) for pair in pairwise([0, *ends, len(self.raw)])]

    @cached_property
    def folds(self) -> list[slice]:
        size = BLOCKS // FOLDS
        return [
            slice(a.start, b.stop)
            for a, b in zip(self.blocks[::size], self.blocks[size - 1 :: size], strict=True)
        ]

    @cached_property
    def constant(self) -> Flags:
        return np.asarray(np.nanmax(self.raw, axis=0) == np.nanmin(self.raw, axis=0))

    @cached_property
    def mean(self) -> Floats:
        return np.asarray(np.nanmean(self.raw, axis=0))

    @cached_property
    def spread(self) -> Floats:
        least = _CONSTANT_SPREAD * np.where(np.abs(self.mean) > 1e-90, np.abs(self.mean), 1.0)
        least = np.maximum(least, 10 * self.noise_floor)
        return np.asarray(np.where(self.constant, least, np.maximum(np.nanstd(self.raw, axis=0), 1e-100)))

    @cached_property
    def absent(self) -> Integers:
        """Rows since each signal last came."""
        rows = np.arange(len(self.raw))[:, None]
        return np.asarray(rows - np.maximum.accumulate(np.where(self.present, rows, -len(self.raw))))

    @cached_property
    def held(self) -> Floats:
        """Scaled, with the latest value in the place of a missing one."""
        source = np.maximum(np.arange(len(self.raw))[:, None] - self.absent, 0)
        return np.nan_to_num((np.take_along_axis(self.raw, source, axis=0) - self.mean) / self.spread)

    @cached_property
    def profiles(self) -> list[Profile]:
        return [self._profile(c, np.ones(len(self.raw), np.bool_)) for c in range(len(self.names))]

    def profiles_without(self, fold: slice) -> list[Profile]:
        rows = np.ones(len(self.raw), np.bool_)
        rows[fold] = False
        enough = self.present[rows].sum(axis=0) > 1
        return [self._profile(c, rows) if enough[c] else whole for c, whole in enumerate(self.profiles)]

    @cached_property
    def bounds(self) -> Floats:
        """How wrong each held value may be, by the detector's own rule."""
        step, width, interval = np.array([(p.step, p.high - p.low, p.interval) for p in self.profiles]).T
        overdue = np.where(self.absent >= interval, self.absent, 0)
        return np.asarray(np.minimum(overdue * step, width) / self.spread)

    def _profile(self, c: int, among: Flags) -> Profile:
        rows = np.flatnonzero(among & self.present[:, c])
        values, waits = self.raw[rows, c], np.diff(rows)
        low, high, interval = float(values.min()), float(values.max()), int(np.median(waits))
        changes = np.abs(np.diff(values))
        # Equipment that is off, or a sensor at the end of its scale, may rest for any time.
        repeated = (changes == 0) & ~np.isin(values[1:], [0.0, low, high])
        may_freeze = c >= self.inputs and low < high and not self.interpolated[c]
        return Profile(
            name=self.names[c],
            mean=float(self.mean[c]),
            spread=float(self.spread[c]),
            low=low,
            high=high,
            margin=_margin(values) or float(self.spread[c]) if c < self.inputs else 0.0,
            step=float((changes / waits)[waits <= interval].max()),
            interval=interval,
            steady=2 * (longest_run(repeated) + 2) if may_freeze else None,
        )


def longest_run(flags: Flags) -> int:
    return int(np.diff(np.flatnonzero(np.concatenate([[True], ~flags, [True]]))).max()) - 1


def _margin(values: Floats) -> float:
    """How far a command may pass its range and be familiar. One that seldom nears its ends will pass them."""
    width, inner = np.ptp(values), np.ptp(np.quantile(values, [0.02, 0.98]))
    return float(np.clip(width - inner, 0.05 * width, 0.25 * width))


class LagMeans:
    """Means of each signal over any range of lags. Before the first row every signal is at `before`."""

    def __init__(self, values: Floats, before: Floats) -> None:
        self._rows = len(values)
        self._sums = np.cumsum(np.vstack([np.tile(before, (_GAP, 1)), values]), axis=0).T.copy()

    def of(self, signal: int | Integers, first: int, last: int, rows: slice = slice(None)) -> Floats:
        start, stop, _ = rows.indices(self._rows)
        newest = self._sums[signal, _GAP + start - first : _GAP + stop - first]
        older = self._sums[signal, _GAP + start - last - 1 : _GAP + stop - last - 1]
        return np.asarray((newest - older) / (last + 1 - first))
