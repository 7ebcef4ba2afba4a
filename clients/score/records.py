"""A table or a JSON Lines file as cells of text, for the columns that are not signals."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from itertools import chain, dropwhile
from pathlib import Path
from typing import Any, TypeVar

import orjson

from ...service.samples import parse_time as on_the_wire
from ..logs.cells import parse_step
from ..logs.decoding import Line, read_lines
from ..logs.errors import LogError, quoted
from ..logs.options import LogOptions
from ..logs.rows import Row, folded, read_rows
from ..logs.times import parse_time, seconds_per_unit

T = TypeVar("T")


class Records:
    """The rows can be iterated once. A key inside a JSON object is named like `truth.cause`."""

    def __init__(
        self, lines: Iterator[Line], expected: Collection[str], options: LogOptions, source: str
    ) -> None:
        self.source = source
        self._options = options
        lines = dropwhile(lambda line: not line[1].strip(), lines)
        if (first := next(lines, None)) is None:
            raise LogError(source, "the file is empty")
        self.is_json = first[1].lstrip().startswith("{")
        if self.is_json:
            self.names = list(self._flattened(first))
            self._rows = self._json_rows(chain([first], lines))
        else:
            rows = read_rows(chain([first], lines), expected, source)
            self.names, self._rows = rows.header.cells, rows.body

    def __iter__(self) -> Iterator[Row]:
        width = max((at + 1 for at, name in enumerate(self.names) if name), default=0)
        for row in self._rows:
            if not any(map(str.strip, row.cells)) or row.cells[0].startswith("#") or row.cells == self.names:
                continue
            if len(row.cells) < width or "".join(row.cells[len(self.names) :]).strip():
                problem = f"expected {len(self.names)} cells as in the header, got {len(row.cells)}"
                raise LogError(self.source, problem, row.line)
            yield row

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the file has."""
        have = [folded(name) for name in self.names]
        return next((have.index(folded(name)) for name in names if folded(name) in have), None)

    def listing(self, most: int = 8) -> str:
        more = f" and {len(self.names) - most} more" if len(self.names) > most else ""
        return ", ".join(map(quoted, self.names[:most])) + more

    def read(self, row: Row, at: int, parse: Callable[[str], T | None], what: str) -> T:
        try:
            if (value := parse(row.cells[at].strip())) is None:
                raise ValueError(f"expected {what}, got {quoted(row.cells[at])}")
        except ValueError as error:
            raise LogError(self.source, str(error), row.line, f"{at + 1} {quoted(self.names[at])}") from None
        return value

    def step(self, row: Row, at: int) -> int:
        def parse(text: str) -> int | None:
            step = int(text) if text.isdecimal() else parse_step(text, self._options.decimal or ".")
            return step if step is not None and abs(step) < 2**63 else None

        return self.read(row, at, parse, "a step")

    def seconds(self, row: Row, at: int) -> float:
        def parse(text: str) -> float | None:
            unit = seconds_per_unit(folded(self.names[at]))
            return on_the_wire(
                parse_time(text, self._options.decimal or ".", unit, self._options.time_format)
            )[1]

        return self.read(row, at, parse, "a time")

    def _json_rows(self, lines: Iterator[Line]) -> Iterator[Row]:
        for line in lines:
            if line[1].strip():
                cells = self._flattened(line)
                yield Row(line[0], [_text(cells.get(name)) for name in self.names])

    def _flattened(self, line: Line) -> dict[str, Any]:
        try:
            record = orjson.loads(line[1])
        except orjson.JSONDecodeError:
            record = None
        if not isinstance(record, dict):
            raise LogError(
                self.source, f"expected one JSON object a line, got {quoted(line[1].strip())}", line[0]
            )
        cells = {key: value for key, value in record.items() if not isinstance(value, list | dict)}
        for key, value in record.items():
            if isinstance(value, dict) and key != "hypotheses":
                cells |= {f"{key}.{name}": item for name, item in value.items() if not isinstance(item, list)}
        return cells


@contextmanager
def open_records(path: Path, expected: Collection[str], options: LogOptions) -> Iterator[Records]:
    """`expected` are names by which a table's header can be told from a title."""
    with path.open("rb") as stream:
        yield Records(read_lines(stream, str(path)), expected, options, str(path))


def _text(value: object) -> str:
    return "" if value is None else str(value)
