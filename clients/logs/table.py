"""Reads samples from a table that has a column for each signal."""

import itertools
from collections.abc import Callable, Iterator
from math import isfinite
from typing import Any, TypeVar

from .cells import parse_flag, parse_step
from .dates import is_date
from .errors import LogError, quoted
from .layout import find_layout
from .names import folded, stated_unit, unit_in
from .options import LogOptions
from .quality import QualityColumn, is_bad_word
from .rows import VALUE, Rows
from .selection import NumberedSample, Selection
from .times import TimeParser, written
from .values import Values

T = TypeVar("T")


class Table:
    def __init__(self, rows: Rows, wanted: Selection, options: LogOptions) -> None:
        self._rows = rows
        self._width = max((at + 1 for at, name in enumerate(rows.names) if name), default=0)
        self.layout = layout = find_layout(rows, wanted)
        self._width = max(self._width, (layout.time or 0) + 1)
        self._signals = layout.outputs + layout.inputs
        self._has_arrivals = any(at is not None for at in layout.arrived)
        self._notes = [
            f"column {quoted(name)} was ignored: the plant has no such input"
            for name in layout.unused
            if folded(name).startswith("rho_")
        ]
        if layout.step is None and layout.time is None:
            self._notes += ["the log has no `k` and no known time column, so each row counts as one period"]

        self._values = Values(rows, self._signals + ([] if layout.time is None else [layout.time]), options)
        columns = {at: QualityColumn(rows, at, options.good_quality) for at in set(layout.qualities.values())}
        self._qualities = {signal: columns[at] for signal, at in layout.qualities.items()}
        self._times = None
        if layout.time is not None:
            self._times = TimeParser(rows, layout.time, layout.date, options, self._values.mark)
        self.units = {rows.names[at]: unit for at in self._signals if (unit := unit_in(rows.names[at]))}
        self._take_units()
        if self._times is not None and layout.time is not None:
            self._times.infer_format([layout.time], wanted.period)
        if self._times.runs_backwards() if self._times else self._steps_fall():
            rows.body.reverse()
            self._notes.append("the log is newest first, and was read from its end")

    @property
    def notes(self) -> list[str]:
        return self._notes + (self._times.notes if self._times else []) + self._values.bad.notes()

    def __iter__(self) -> Iterator[NumberedSample]:
        # Without a step or time column, an empty row between others is a step with nothing measured.
        counts_rows = self.layout.step is None and self.layout.time is None
        empty, started = 0, False
        for line, cells in self._rows.body:
            if not (cells and cells[0].strip()) and not "".join(cells).strip():
                empty += started and counts_rows and max(len(cells), 1) >= self._width
                continue
            try:
                sample = self._sample(line, cells)
            except LogError:
                if self._rows.is_comment_or_header(cells):
                    continue
                raise
            while empty:
                yield line - empty, self._sample(line - empty, [""] * self._width)
                empty -= 1
            started = True
            yield line, sample

    def _sample(self, line: int, cells: list[str]) -> dict[str, Any]:
        layout, rows = self.layout, self._rows
        if len(cells) != self._width and (
            len(cells) < self._width or "".join(cells[len(rows.names) :]).strip()
        ):
            raise rows.wrong_width((line, cells))
        sample: dict[str, Any] = {}
        if layout.step is not None and (k := self._read(line, cells, layout.step, parse_step)) is not None:
            sample["k"] = k
        if self._times is not None and layout.time is not None:
            try:
                time = self._times.read(cells, layout.time)
            except ValueError as error:
                raise rows.error(error, line, layout.time) from None
            if time is not None:
                sample["t"] = written(time)
        numbers = self._numbers(line, cells)
        sample["y"] = numbers[: len(layout.outputs)]
        if layout.inputs:
            sample["u"] = numbers[len(layout.outputs) :]
            if (rho := self._arrivals(line, cells)) is not None:
                sample["rho"] = rho
        if layout.ids is not None and (ids := self._read(line, cells, layout.ids, parse_flag)) is not None:
            sample["ids"] = ids
        return sample

    def _numbers(self, line: int, cells: list[str]) -> list[float] | list[float | None]:
        # Nearly every row holds plain numbers alone, and those are converted at once.
        texts = [cells[at] for at in self._signals]
        joined, has_points = "".join(texts), self._values.mark == "."
        if not self._qualities and "_" not in joined and (has_points or "." not in joined):
            try:
                numbers = list(map(float, texts if has_points else [t.replace(",", ".") for t in texts]))
                if isfinite(sum(numbers)):
                    return numbers
            except ValueError:
                pass
        return [self._number(line, cells, at) for at in self._signals]

    def _number(self, line: int, cells: list[str], at: int) -> float | None:
        bad_quality = self._qualities[at].bad_quality(cells, line) if at in self._qualities else None
        return self._values.read(cells[at], self._rows.names[at], line, at, bad_quality)

    def _arrivals(self, line: int, cells: list[str]) -> bool | list[bool] | None:
        together = self._read(line, cells, self.layout.all_arrived, parse_flag)
        if not self._has_arrivals:
            return together
        each = (self._read(line, cells, at, parse_flag) for at in self.layout.arrived)
        return [together is not False if flag is None else flag for flag in each]

    def _read(self, line: int, cells: list[str], at: int | None, parse: Callable[[str, str], T]) -> T | None:
        if at is None:
            return None
        try:
            return parse(cells[at], self._values.mark)
        except ValueError as error:
            raise self._rows.error(error, line, at) from None

    def _steps_fall(self) -> bool:
        if (at := self.layout.step) is None:
            return False
        texts = (cells[at].strip() for _, cells in self._rows.body.head if at < len(cells))
        steps = [int(text) for text in texts if text.isdecimal() and len(text) < 20]
        return len(steps) > 1 and all(a > b for a, b in itertools.pairwise(steps))

    def _take_units(self) -> None:
        """Remove a first row that has words but no value, not even a step or a time."""
        rows, time = self._rows, self.layout.time
        filled = (
            row for row in rows.body.head if "".join(row[1]).strip() and not rows.is_comment_or_header(row[1])
        )
        if (row := next(filled, None)) is None or len(row[1]) < self._width:
            return
        line, cells = row[0], [cell.strip() for cell in row[1]]
        used = [cells[at] for at in (*self._signals, self.layout.step, time) if at is not None]
        if any(map(VALUE.match, used)) or (time is not None and is_date(cells[time])):
            return
        # A row of dashes could be missing readings, but those would come with their step or time.
        if self.layout.step is None and time is None and all(map(_is_flag, used)):
            return
        if any(text.lower() in ("true", "false") for text in used):
            return
        rows.body.head.remove(row)
        self.units |= {rows.names[at]: unit for at in self._signals if (unit := cells[at].strip("[]()- "))}
        if self._times is not None and time is not None:
            self._times.form.unit = stated_unit(f"t {cells[time]}") or self._times.form.unit
        self._notes.append(f"line {line} has no values and was skipped as a row of units")


def _is_flag(text: str) -> bool:
    """Whether a cell is true, false, empty or marked bad."""
    try:
        parse_flag(text, ".")
    except ValueError:
        return is_bad_word(text)
    return True
