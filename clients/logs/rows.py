"""Lines to rows of cells: finds the header and the delimiter."""

import csv
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple
from unicodedata import normalize

from .decoding import Line
from .errors import LogError

DELIMITERS = ",;\t|"
HEADER_WITHIN = 100  # lines


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Rows:
    header: Row
    delimiter: str
    body: Iterator[Row]


def folded(name: str) -> str:
    """A column's name without the differences that people do not see: case, spacing, Unicode form."""
    # The apostrophe is how a name like -P1 is kept from being a formula.
    return " ".join(normalize("NFKC", name).casefold().lstrip("'").split())


def read_rows(lines: Iterator[Line], expected: Collection[str], source: str) -> Rows:
    """Split lines into rows. The header is the first line that has the most of the `expected` names."""
    head = list(islice(lines, HEADER_WITHIN))
    wanted = {folded(name) for name in expected}

    def merit(candidate: tuple[int, str]) -> tuple[int, int, int]:
        position, delimiter = candidate
        cells = _cells(head[position][1], delimiter)
        return len(wanted & {folded(cell) for cell in cells}), -position, len(cells)

    candidates = ((position, delimiter) for position in range(len(head)) for delimiter in DELIMITERS)
    position, delimiter = max(candidates, key=merit)
    number, text = head[position]
    header = Row(number, [cell.strip() for cell in _cells(text, delimiter)])
    return Rows(header, delimiter, _split(chain(head[position + 1 :], lines), number, delimiter, source))


def _cells(text: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _split(lines: Iterator[Line], offset: int, delimiter: str, source: str) -> Iterator[Row]:
    # Strict, because an unclosed quote would otherwise swallow the rows after it without a word.
    reader = csv.reader((text for _, text in lines), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = offset + 1
    try:
        for cells in reader:
            yield Row(number, cells)
            number = offset + reader.line_num + 1
    except csv.Error as error:
        raise LogError(source, f"the row is not valid CSV; check its quotes ({error})", number) from None
