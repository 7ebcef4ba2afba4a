"""The cells of signals to numbers, with the log's decimal mark and its marks of bad quality."""

from collections.abc import Iterator

from .cells import decimal_mark, parse_number
from .errors import quoted
from .options import LogOptions
from .quality import BadValues, QualityColumn, is_bad_word
from .rows import Rows


class Values:
    def __init__(self, rows: Rows, columns: list[int], options: LogOptions) -> None:
        self.bad = BadValues()
        self._rows = rows
        self.mark = options.decimal or decimal_mark(self._cells(columns), rows.delimiter)

    def is_trusted(self, quality: QualityColumn, cells: list[str], line: int) -> bool:
        try:
            return quality.is_good(cells[quality.column])
        except ValueError as error:
            raise self._rows.error(error, line, quality.column) from None

    def read(self, text: str, signal: str, line: int, column: int, grade: str | None = None) -> float | None:
        """`grade` is the reading's quality, if that is bad."""
        if grade is not None:
            self.bad.add(signal, f"quality {quoted(grade.strip())}", line)
            return None
        try:
            return parse_number(text, self.mark)
        except ValueError as error:
            if not is_bad_word(text):
                raise self._rows.error(error, line, column) from None
        self.bad.add(signal, quoted(text.strip()), line)
        return None

    def _cells(self, columns: list[int]) -> Iterator[str]:
        # Where commas separate, a decimal comma is rare and needs quotes: the first rows are enough.
        body = self._rows.body
        for _, cells in body.head if self._rows.delimiter == "," else body.ahead():
            yield from (cells[at] for at in columns if at < len(cells))
