"""A log as it was read, and as identification takes it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Record:
    """One row a sample. NaN is a missing reading in `y`, and a held or lost command in `u`."""

    inputs: list[str]
    outputs: list[str]
    u: Floats
    y: Floats
    seconds: Floats | None = None
    k: Integers | None = None
    units: dict[str, str] = field(default_factory=dict)
    excluded: Flags | None = None  # Rows that are not to be learnt from.
    held: Flags | None = None  # Of an export by tag: the cells of `y` that only repeat its last point.

    def rows(self, chosen: Integers) -> "Record":
        columns = {key: getattr(self, key) for key in ("u", "y", "seconds", "k", "excluded", "held")}
        return replace(self, **{key: values[chosen] for key, values in columns.items() if values is not None})


@dataclass(frozen=True, eq=False)
class TrainingData:
    """All logs as one. `u` and `y` are what a kernel sees once the keys of the signals have been applied."""

    period: float
    inputs: list[str | dict[str, Any]]  # As in the plant file.
    outputs: list[str | dict[str, Any]]
    input_names: list[str]
    output_names: list[str]
    u: Floats  # Held, so without NaN.
    y: Floats  # NaN is missing.
    k: Integers  # Rising. It jumps at a gap, and by 1,000 or more between logs and over excluded rows.
    notes: list[str]  # What was recognised.
    warnings: list[str]
    noise_floor: Floats  # For each output, the deviation of noise that live data has and the log hides.
    interpolated: Flags  # For each output, whether it is straight lines between an archive's points.
    unstable: bool = False  # Whether the plant would run away without its controller.

    @property
    def follows(self) -> Flags:
        """Which rows come one step after the row before."""
        return np.append(False, np.diff(self.k) == 1)


def hold_missing(values: Floats) -> Floats:
    """Each NaN becomes the value before it, or the first value of its column."""
    known = ~np.isnan(values)
    source = np.maximum.accumulate(np.where(known, np.arange(len(values))[:, None], known.argmax(axis=0)))
    return np.take_along_axis(values, source, axis=0)
