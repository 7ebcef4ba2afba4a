"""Lines to rows of cells: finds the header and the delimiter."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter

from .decoding import Line
from .errors import LogError, quoted
from .names import export_sources, folded
from .spool import Cells, RowSpool

DELIMITERS = ",;\t|"
HEADER_WITHIN = 100  # lines

# How a number or a time begins; 1/s is a unit.
VALUE = re.compile(r"(?!1/[a-z])[-+−.]*(\d|inf)", re.IGNORECASE)
_NUMBER = re.compile(r"[-+−]?[\d.,]+(e[-+]?\d+)?|\d+[-/.:].*:\d\d.*", re.IGNORECASE)

HeaderScore = tuple[bool, int, bool, int, int]


@dataclass(frozen=True)
class Rows:
    source: str
    line: int  # of the header
    names: list[str]
    delimiter: str
    body: RowSpool

    def error(self, problem: object, line: int | None = None, column: int | None = None) -> LogError:
        place = None if column is None else f"{column + 1} {quoted(self.names[column])}"
        return LogError(self.source, str(problem), line or self.line, place)

    def wrong_width(self, row: Cells) -> LogError:
        return self.error(f"expected {len(self.names)} cells as in the header, got {len(row[1])}", row[0])

    def is_comment_or_header(self, cells: list[str]) -> bool:
        """A comment, or the header again where files were joined."""
        if [cell.strip() for cell in cells] == self.names:
            return True
        first = cells[0].lstrip()
        if first in ("#", "#group", "#datatype", "#default") or first.startswith("# "):
            return True
        return first.startswith("#") and len(cells) < len(self.names)


def open_rows(
    lines: Iterator[Line], expected: Collection[str], time_column: str | None, source: str, stack: ExitStack
) -> Rows:
    head = list(islice(lines, HEADER_WITHIN))
    found = {
        delimiter: find_header([_cells(text, delimiter) for _, text in head], expected, time_column)
        for delimiter in DELIMITERS
    }
    delimiter = max(found, key=lambda delimiter: found[delimiter][0])
    position = found[delimiter][1]
    number, text = head[position]
    names = [cell.strip() for cell in _cells(text, delimiter)]
    rows = _split(chain(head[position + 1 :], lines), number, delimiter, source)
    return Rows(source, number, names, delimiter, RowSpool(rows, stack))


def find_header(
    head: list[list[str]], expected: Collection[str], time_column: str | None
) -> tuple[HeaderScore, int]:
    """The row most like a header, with its score.

    In order of preference: the header of an export by tag; the row with the most `expected` names; among
    the rows as wide as the data, the first with the most names.
    """
    wanted = {folded(name) for name in expected}
    widths = Counter(len(cells) for cells in head[len(head) // 2 :] if cells)
    width = max(widths, key=widths.__getitem__, default=0)

    def score(position: int) -> HeaderScore:
        cells = [cell.strip() for cell in head[position]]
        names = {cell for cell in cells if cell and not _NUMBER.fullmatch(cell)}
        if not names and position:
            return False, len(wanted.intersection(cells)), False, 0, -position
        is_text = len(names) == len(set(cells) - {""})
        return (
            is_text and bool(export_sources(cells, expected, time_column)),
            len(wanted.intersection(map(folded, cells))),
            bool(names) and (len(cells) == width or (len(names) > 1 and abs(len(cells) - width) == 1)),
            len(names) + (bool(names) and not cells[0]),  # the time's column often has no name
            -position,
        )

    return max((score(position), position) for position in range(len(head)))


def _cells(text: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _split(lines: Iterator[Line], offset: int, delimiter: str, source: str) -> Iterator[Cells]:
    # Strict, because an unclosed quote would otherwise swallow the rows after it without a word.
    reader = csv.reader(map(itemgetter(1), lines), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = offset + 1
    try:
        for cells in reader:
            yield number, cells
            number = offset + reader.line_num + 1
    except csv.Error as error:
        raise LogError(source, f"the row is not valid CSV; check its quotes ({error})", number) from None
