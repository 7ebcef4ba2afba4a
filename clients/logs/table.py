"""Rows of a table with a column a signal to samples."""

import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any, TypeVar

from .cells import decimal_mark, parse_flag, parse_number, parse_step
from .errors import LogError, quoted
from .layout import find_layout
from .options import LogOptions
from .rows import Row, Rows, folded
from .times import parse_time, seconds_per_unit
from .wanted import Wanted

T = TypeVar("T")

_DECIMAL_MARK_WITHIN = 1000  # rows
_VALUE = re.compile(r"(?!1/[a-z])[-+−.]*(\d|inf)", re.IGNORECASE)  # 1/s is a unit


class Table:
    def __init__(self, rows: Rows, wanted: Wanted, options: LogOptions, source: str) -> None:
        self._source = source
        self._names = rows.header.cells
        self._width = max((at + 1 for at, name in enumerate(self._names) if name), default=0)
        self._layout = layout = find_layout(rows.header, wanted, source)
        self._signals = layout.outputs + layout.inputs
        self._has_arrivals = any(at is not None for at in layout.arrived)
        self._units_seen = False
        self._time_format = options.time_format
        self._time_unit = 1.0 if layout.time is None else seconds_per_unit(folded(self._names[layout.time]))

        head = list(islice(rows.body, _DECIMAL_MARK_WITHIN))
        self._body = chain(head, rows.body)
        numeric = self._signals if layout.time is None else [*self._signals, layout.time]
        numbers = (row.cells[at] for row in head for at in numeric if at < len(row.cells))
        self._mark = options.decimal or decimal_mark(numbers, rows.delimiter)

        self.notes = [
            f"column {quoted(name)} was ignored: the plant has no such input"
            for name in layout.unused
            if folded(name).startswith("rho_")
        ]
        if layout.step is None and layout.time is None:
            self.notes.append("the log has no `k` and no known time column, so each row counts as one period")

    def __iter__(self) -> Iterator[tuple[int, dict[str, Any]]]:
        # Where only its place tells the step, an empty row between others is a step with nothing measured.
        counts_rows = self._layout.step is None and self._layout.time is None
        empty, started = 0, False
        for row in self._body:
            if not "".join(row.cells).strip():
                empty += started and counts_rows and max(len(row.cells), 1) >= self._width
                continue
            try:
                sample = self._sample(row)
            except LogError:
                if self._is_remark(row) or (not started and self._is_units(row)):
                    continue
                raise
            for line in range(row.line - empty, row.line):
                yield line, self._sample(Row(line, [""] * self._width))
            empty, started = 0, True
            yield row.line, sample

    def _sample(self, row: Row) -> dict[str, Any]:
        layout = self._layout
        if len(row.cells) < self._width or "".join(row.cells[len(self._names) :]).strip():
            problem = f"expected {len(self._names)} cells as in the header, got {len(row.cells)}"
            raise LogError(self._source, problem, row.line)
        sample: dict[str, Any] = {
            "k": self._read(row, layout.step, parse_step),
            "t": self._read(row, layout.time, lambda text, mark: self._time(row, text, mark)),
            "y": [self._read(row, at, parse_number) for at in layout.outputs],
            "u": [self._read(row, at, parse_number) for at in layout.inputs] or None,
            "rho": self._arrivals(row),
            "ids": self._read(row, layout.ids, parse_flag),
        }
        return {key: value for key, value in sample.items() if value is not None}

    def _time(self, row: Row, text: str, mark: str) -> float | str | None:
        if self._layout.date is not None and ":" in text[:4]:
            text = f"{row.cells[self._layout.date].strip()} {text.strip()}"
        return parse_time(text, mark, self._time_unit, self._time_format)

    def _arrivals(self, row: Row) -> bool | list[bool] | None:
        together = self._read(row, self._layout.all_arrived, parse_flag)
        if not self._has_arrivals:
            return together
        each = (self._read(row, at, parse_flag) for at in self._layout.arrived)
        return [together is not False if flag is None else flag for flag in each]

    def _read(self, row: Row, at: int | None, parse: Callable[[str, str], T]) -> T | None:
        if at is None:
            return None
        try:
            return parse(row.cells[at], self._mark)
        except ValueError as error:
            raise LogError(
                self._source, str(error), row.line, f"{at + 1} {quoted(self._names[at])}"
            ) from None

    def _is_remark(self, row: Row) -> bool:
        """A comment, or the header again where files were joined."""
        if [cell.strip() for cell in row.cells] == self._names:
            return True
        first = row.cells[0].lstrip()
        return (
            first == "#" or first.startswith("# ") or (first.startswith("#") and len(row.cells) < self._width)
        )

    def _is_units(self, row: Row) -> bool:
        """A row under the header with no value in it, not even a step or a time."""
        if len(row.cells) < self._width or self._units_seen:
            return False
        used = (*self._signals, self._layout.step, self._layout.time)
        if any(_VALUE.match(row.cells[at].strip()) for at in used if at is not None):
            return False
        if (time := self._layout.time) is not None:
            self._time_unit = seconds_per_unit(folded(f"{self._names[time]} {row.cells[time]}"))
        self._units_seen = True
        self.notes.append(f"line {row.line} has no values and was skipped as a row of units")
        return True
