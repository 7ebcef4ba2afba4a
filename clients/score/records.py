"""A table, a workbook or JSON Lines as cells of text, for columns that are not signals."""

import io
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, dropwhile
from pathlib import Path
from typing import Any, TypeVar

import orjson

from ...service.errors import InvalidSample
from ...service.pipeline.result_formats import list_cell
from ...service.pipeline.samples import parse_time
from ..logs.cells import parse_step
from ..logs.decoding import Line, read_lines
from ..logs.errors import LogError, quoted
from ..logs.names import folded
from ..logs.options import LogOptions
from ..logs.rows import Rows, open_rows
from ..logs.spool import Cells, RowSpool
from ..logs.times import TimeParser, written
from ..logs.values import Values
from ..logs.workbook import read_workbook

T = TypeVar("T")


class Records:
    """The rows can be iterated once."""

    def __init__(self, rows: Rows, options: LogOptions, stack: ExitStack) -> None:
        self.rows, self.options, self.stack = rows, options, stack
        self.source, self.names = rows.source, rows.names

    def __iter__(self) -> Iterator[Cells]:
        width = max((at + 1 for at, name in enumerate(self.names) if name), default=0)
        for row in self.rows.body:
            cells = row[1]
            if not any(map(str.strip, cells)) or (
                not cells[0].isdecimal() and self.rows.is_comment_or_header(cells)
            ):
                continue
            if len(cells) < width or "".join(cells[len(self.names) :]).strip():
                raise self.rows.wrong_width(row)
            yield row

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the file has."""
        have = [folded(name) for name in self.names]
        return next((have.index(folded(name)) for name in names if folded(name) in have), None)

    def read(self, row: Cells, at: int, parse: Callable[[str], T | None], what: str) -> T:
        line, cells = row
        try:
            if (value := parse(cells[at].strip())) is None:
                raise ValueError(f"expected {what}, got {quoted(cells[at])}")
        except (ValueError, InvalidSample) as error:
            raise self.rows.error(error, line, at) from None
        return value

    def step(self, row: Cells, at: int) -> int:
        def parse(text: str) -> int | None:
            step = int(text) if text.isdecimal() else parse_step(text, self.options.decimal or ".")
            return step if step is not None and abs(step) < 2**63 else None

        return self.read(row, at, parse, "a step")

    def clock(self, *columns: int) -> Callable[[Cells, int], float]:
        """A function that gives the seconds in one of these columns. Their times may be in any order."""
        mark = Values(self.rows, list(columns), self.options).mark
        clock = TimeParser(self.rows, columns[0], None, self.options, mark)
        clock.infer_format(list(columns), None)

        def seconds(row: Cells, at: int) -> float:
            def parse(text: str) -> float | None:
                time = clock.read(row[1], at, series=(row[0], at))
                return None if time is None else parse_time(written(time))[1]

            return self.read(row, at, parse, "a time")

        return seconds


@contextmanager
def open_records(path: Path, expected: Collection[str], options: LogOptions) -> Iterator[Records]:
    """`expected` are names by which a header can be told from a title."""
    with path.open("rb") as stream, ExitStack() as stack:
        yield Records(_rows(stream, expected, options, str(path), stack), options, stack)


def _rows(
    stream: io.BufferedReader, expected: Collection[str], options: LogOptions, source: str, stack: ExitStack
) -> Rows:
    if stream.peek(4).startswith(b"PK\x03\x04"):
        return read_workbook(stream, expected, options, source, stack)
    rest = dropwhile(lambda line: not line[1].strip(), read_lines(stream, source, options.encoding))
    if (first := next(rest, None)) is None:
        raise LogError(source, "the file is empty")
    lines = chain([first], rest)
    if not first[1].lstrip().startswith("{"):
        return open_rows(lines, expected, options.time_column, source, stack)
    names = list(_flattened(first, source))
    records = ((line[0], _flattened(line, source)) for line in lines if line[1].strip())
    rows = ((number, [_text(record.get(name)) for name in names]) for number, record in records)
    return Rows(source, first[0], names, ",", RowSpool(rows, stack))


def _flattened(line: Line, source: str) -> dict[str, Any]:
    """A key inside an object is named like `truth.cause`."""
    try:
        record = orjson.loads(line[1])
    except orjson.JSONDecodeError:
        record = None
    if not isinstance(record, dict):
        raise LogError(source, f"expected one JSON object a line, got {quoted(line[1].strip())}", line[0])
    cells = {key: value for key, value in record.items() if not isinstance(value, list | dict)}
    if isinstance(record.get("suspects"), list):
        cells["suspects"] = list_cell(record["suspects"])
    for key, value in record.items():
        if isinstance(value, dict) and key != "hypotheses":
            cells |= {f"{key}.{name}": item for name, item in value.items() if not isinstance(item, list)}
    return cells


def _text(value: object) -> str:
    return "" if value is None else str(value)
