"""Reads the logs that `fit` is given, with the signals that its flags choose."""

from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import typer

from ...estimators.identification import Record
from ..logs.errors import LogError, listed
from ..logs.options import LogOptions
from ..logs.signals import SignalTable, read_signals
from ..score.exclusion import excluded_rows


@dataclass(frozen=True, eq=False)
class TrainingLogs:
    records: list[Record]
    time_column: str | None  # If the plant file must state it.
    notes: list[str]
    warnings: list[str]


def read_logs(
    paths: list[Path],
    inputs: str,
    outputs: str,
    exclude: Path | None,
    options: LogOptions,
    period: float | None,
) -> TrainingLogs:
    """The first log decides what the patterns match, and the others must have those signals too."""
    commands: list[str] = []

    def choose(names: list[str]) -> list[str]:
        commands[:] = _matching("--inputs", inputs, names) if inputs else []
        readings = [name for name in _matching("--outputs", outputs, names) if name not in commands]
        if not readings:
            raise typer.BadParameter("every signal that it matches is an input", param_hint="--outputs")
        return commands + readings

    _refuse_repeats(paths)
    tables = [read_signals(paths[0], choose, options, period)]
    names = tables[0].names
    tables += [_read_like(path, names, paths[0], options, period) for path in paths[1:]]
    notes = [
        f"{path.name}: {note}" if len(paths) > 1 else note
        for path, table in zip(paths, tables, strict=True)
        for note in table.notes
    ]

    named = {inputs, outputs, *map(str.strip, f"{inputs},{outputs}".split(","))}
    filled = np.any([~np.isnan(table.values).all(axis=0) for table in tables], axis=0)
    empty = [name for name, used in zip(names, filled, strict=True) if not used and name not in named]
    if set(names) <= {*commands, *empty}:
        empty = []  # No reading would be left, and the fit says so.
    warnings = [f"These columns have no values, and were left out: {listed(empty)}."] if empty else []
    kept = [name for name in names if name not in empty]
    records = [_record(table, kept, commands) for table in tables]

    if exclude is not None:
        masks = excluded_rows(exclude, dict(zip(map(str, paths), tables, strict=True)), options, period)
        records = [replace(record, excluded=mask) for record, mask in zip(records, masks, strict=True)]
        notes.append(
            f"{sum(map(np.sum, masks)):,} rows lay in the intervals of {exclude.name}, and were left out."
        )
    return TrainingLogs(records, tables[0].time_column, notes, warnings)


def _refuse_repeats(paths: list[Path]) -> None:
    """A log that is there twice would be judged by a detector that has learnt it."""
    for i, path in enumerate(paths):
        if path.resolve() in (earlier.resolve() for earlier in paths[:i]):
            raise typer.BadParameter(f"{path} is given twice", param_hint="LOG")


def _read_like(
    path: Path, names: list[str], first: Path, options: LogOptions, period: float | None
) -> SignalTable:
    def same(present: list[str]) -> list[str]:
        if absent := [name for name in names if name not in present]:
            raise LogError(str(path), f"it lacks {listed(absent)}, which {first.name} has")
        return names

    return read_signals(path, same, options, period)


def _matching(flag: str, patterns: str, names: list[str]) -> list[str]:
    """A name stands for itself, whatever it holds. Otherwise * and ? are wild, and case matters last."""
    chosen: list[str] = []
    for pattern in [patterns] if patterns in names else filter(None, map(str.strip, patterns.split(","))):
        wild = pattern.replace("[", "[[]")
        found = [name for name in names if name == pattern] or [
            name for name in names if fnmatchcase(name, wild)
        ]
        found = found or [name for name in names if fnmatchcase(name.lower(), wild.lower())]
        if not found:
            known = ", ".join(map(repr, names[:60])) + (", ..." if len(names) > 60 else "")
            raise typer.BadParameter(f"{pattern!r} matches no signal; the log has {known}", param_hint=flag)
        chosen += [name for name in found if name not in chosen]
    return chosen


def _record(table: SignalTable, names: list[str], commands: list[str]) -> Record:
    inputs, outputs = [n for n in names if n in commands], [n for n in names if n not in commands]
    u, arrivals = table.values[:, [table.names.index(name) for name in inputs]], table.rho or {}
    for column, name in zip(u.T, inputs, strict=True):
        if (arrived := arrivals.get(name, arrivals.get(""))) is not None:
            column[~arrived] = np.nan
    readings = [table.names.index(name) for name in outputs]
    held = None if table.held is None else table.held[:, readings]
    return Record(
        inputs, outputs, u, table.values[:, readings], table.seconds, table.k, table.units, held=held
    )
