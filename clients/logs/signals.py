"""A log as arrays, for commands that have no plant file."""

from array import array
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import chain
from math import nan
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...service.errors import InvalidSample
from ...service.pipeline.samples import parse_time
from .errors import LogError
from .exports import Export, find_sources
from .layout import find_layout, signal_names
from .opening import read_content
from .options import LogOptions
from .rows import Rows
from .selection import NumberedSample, Selection
from .table import Table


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
    """The name of the time column, if a plant file must state it because it would not be detected."""
    units: dict[str, str]
    notes: list[str]
    held: NDArray[np.bool_] | None = None
    """In an export by tag, the cells that had no reading and keep the last one."""
    dated: bool = False
    """Whether the times were written as dates."""


def read_signals(
    path: Path,
    choose: Callable[[list[str]], list[str]],
    options: LogOptions | None = None,
    period: float | None = None,
) -> SignalTable:
    """Read the signals that `choose` picks from the log's. `period` spaces the rows of an export by tag."""
    options, source = options or LogOptions(), str(path)
    with path.open("rb") as stream, ExitStack() as stack:
        rows = read_content(stream, [], options, source, stack)
        if not isinstance(rows, Rows):
            return _from_json(rows, choose, source)
        if sources := find_sources(rows, [], options):
            export = Export(rows, sources, None, options, stack)
            if not export.tags:
                raise LogError(source, "the log has a header but no samples")
            names = choose(export.tags)
            samples = export.samples(Selection([], names, names, None, period), mark_held=True)
            signals = _gather(samples, names, source)
            units = {name: unit for name, unit in export.units.items() if name in names}
            return replace(signals, time_column=options.time_column, units=units, notes=export.notes)
        names = choose(signal_names(rows, options.time_column))
        wanted = Selection([], names, names, options.time_column, period)
        table = Table(rows, wanted, options)
        signals = _gather(iter(table), names, source)
        time_column = None if _is_found(rows, wanted, table.layout.time) else options.time_column
        return replace(signals, time_column=time_column, units=table.units, notes=table.notes)


def _is_found(rows: Rows, wanted: Selection, time: int | None) -> bool:
    try:
        return find_layout(rows, replace(wanted, time_column=None)).time == time
    except LogError:
        return False


def _gather(entries: Iterator[NumberedSample], names: list[str], source: str) -> SignalTable:
    """From samples whose `u` holds every chosen signal."""
    values, seconds, steps, arrived, held = array("d"), array("d"), array("q"), array("b"), array("b")
    count, untimed, has_rho, dated = 0, None, False, False
    for line, sample in entries:
        count += 1
        rho = sample.get("rho", True)
        has_rho |= "rho" in sample
        dated |= isinstance(sample.get("t"), str)
        try:
            values.extend([nan if value is None else value for value in sample.get("u", ())])
            arrived.extend(rho if isinstance(rho, list) else [rho] * len(names))
            held.extend(sample.get("held", ()))
            if sample.get("k") is not None:
                steps.append(sample["k"])
            time = parse_time(sample.get("t"))[1]
        except (InvalidSample, TypeError, OverflowError) as error:
            raise LogError(source, f"the sample cannot be read: {error}", line) from None
        if time is None:
            untimed = untimed or line
        else:
            seconds.append(time)
    if not count:
        raise LogError(source, "the log has a header but no samples")
    if untimed and seconds and len(steps) < count:
        raise LogError(source, "expected a time as in the other rows, got none", untimed)
    flags = np.array(arrived, dtype=np.bool_).reshape(count, len(names))
    return SignalTable(
        names,
        np.array(values).reshape(count, len(names)),
        None if untimed else np.array(seconds),
        np.array(steps, dtype=np.int64) if len(steps) == count else None,
        _arrivals(flags, names) if has_rho and names else None,
        None,
        {},
        [],
        np.array(held, dtype=np.bool_).reshape(count, len(names)) if held else None,
        dated,
    )


def _arrivals(flags: NDArray[np.bool_], names: list[str]) -> dict[str, NDArray[np.bool_]]:
    if (flags == flags[:, :1]).all():
        return {"": flags[:, 0]}
    return dict(zip(names, flags.T, strict=True))


def _from_json(
    entries: Iterator[NumberedSample], choose: Callable[[list[str]], list[str]], source: str
) -> SignalTable:
    """The first sample names the signals. Those in lists are u1, u2, ... and y1, y2, ..."""
    first = next(entries)
    names = choose([*_named(first[1].get("u"), "u"), *_named(first[1].get("y"), "y")])

    def flattened() -> Iterator[NumberedSample]:
        for line, sample in chain([first], entries):
            commands = _named(sample.get("u"), "u")
            signals = commands | _named(sample.get("y"), "y")
            flat = sample | {"u": [signals.get(name) for name in names]}
            flat.pop("held", None)
            if (rho := flat.pop("rho", None)) is not None:
                each = dict(zip(commands, rho, strict=False)) if isinstance(rho, list) else rho
                flat["rho"] = [(each.get(name) if isinstance(each, dict) else each) != 0 for name in names]
            yield line, flat

    return _gather(flattened(), names, source)


def _named(values: object, letter: str) -> dict[str, Any]:
    if isinstance(values, list):
        return {f"{letter}{number}": value for number, value in enumerate(values, start=1)}
    return values if isinstance(values, dict) else {}
