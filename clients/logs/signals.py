"""A log as arrays, for commands that have no plant file."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...service.samples import parse_time
from .decoding import read_lines
from .options import LogOptions
from .rows import folded, read_rows
from .table import Table
from .times import is_time_name
from .wanted import Wanted


@dataclass(frozen=True, eq=False)
class SignalTable:
    names: list[str]
    values: NDArray[np.float64]
    """Rows × names; NaN is missing."""
    seconds: NDArray[np.float64] | None
    """Each row's time; since 1970 for dates."""
    k: NDArray[np.int64] | None
    rho: dict[str, NDArray[np.bool_]] | None
    """By signal; the key "" is the column that is common to all."""
    time_column: str | None
    """What a plant file must state, because the reader would not find it."""
    units: dict[str, str]
    notes: list[str]


def read_signals(
    path: Path,
    choose: Callable[[list[str]], list[str]],
    options: LogOptions | None = None,
    period: float | None = None,
) -> SignalTable:
    """Read the signals that `choose` picks from the log's. `period` is the grid for a log with a row a tag."""
    options, source = options or LogOptions(), str(path)
    with path.open("rb") as stream:
        rows = read_rows(read_lines(stream, source), [], source)
        other = ("k", "rho", "ids", "date", options.time_column)
        names = choose(
            [
                n
                for n in rows.header.cells
                if n and n not in other and not is_time_name(folded(n)) and not n.startswith("rho_")
            ]
        )
        table = Table(rows, Wanted([], names, names, options.time_column, period), options, source)
        samples = [sample for _, sample in table]
    rho = None
    if samples and "rho" in samples[0]:
        flags = np.array([sample.get("rho", True) for sample in samples], dtype=np.bool_)
        rho = {"": flags} if flags.ndim == 1 else dict(zip(names, flags.T, strict=True))
    timed, counted = (all(key in sample for sample in samples) for key in ("t", "k"))
    return SignalTable(
        names,
        np.array([sample.get("u", []) for sample in samples], dtype=np.float64),
        np.array([parse_time(sample["t"])[1] for sample in samples], dtype=np.float64) if timed else None,
        np.array([sample["k"] for sample in samples], dtype=np.int64) if counted else None,
        rho,
        options.time_column,
        {},
        table.notes,
    )
