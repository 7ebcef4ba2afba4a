"""Parses the cells of signals with the log's decimal mark. A value marked as bad becomes missing."""

from collections.abc import Iterator

from .cells import decimal_mark, parse_number
from .errors import quoted
from .options import LogOptions
from .quality import BadValues, is_bad_word
from .rows import Rows


class Values:
    def __init__(self, rows: Rows, columns: list[int], options: LogOptions) -> None:
        self.bad = BadValues()
        self._rows = rows
        self.mark = options.decimal or decimal_mark(self._cells(columns), rows.delimiter)

    def read(self, text: str, signal: str, line: int, column: int, bad_quality: str | None) -> float | None:
        if bad_quality is not None:
            self.bad.add(signal, f"quality {quoted(bad_quality.strip())}", line)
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
