"""A sheet of an xlsx workbook as rows of text, to be read like those of a CSV file."""

import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime, time, timedelta
from itertools import chain, islice
from operator import itemgetter
from typing import IO, Any

from .errors import LogError, listed, quoted
from .options import LogOptions
from .rows import HEADER_WITHIN, VALUE, Rows, find_header
from .spool import BATCH, Cells, RowSpool

# As in Excel. Rows that a sheet leaves out are filled in, so one row number could ask for billions.
MOST_ROWS = 1_048_576
MAX_COMPRESSION_RATIO = 200  # Sheets of numbers compress about tenfold.
ALWAYS_UNPACKED = 16 * 2**20  # bytes


def read_workbook(
    stream: IO[bytes], expected: Collection[str], options: LogOptions, source: str, stack: ExitStack
) -> Rows:
    from openpyxl import load_workbook  # slow to import, and few logs need it

    if not stream.seekable():
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(stream, copy)
        stream = copy
    _refuse_bomb(stream, source)
    with _reading(source):
        book = stack.enter_context(closing(load_workbook(stream, read_only=True, data_only=True)))
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if options.sheet is not None:
        titles = [title for title in sheets if title.casefold() == options.sheet.casefold()]
        if not titles:
            raise LogError(source, f"no sheet is named {quoted(options.sheet)}; there are {listed(sheets)}")
        sheets = {titles[0]: sheets[titles[0]]}

    candidates = {}
    for title, sheet in sheets.items():
        rows = _rows(sheet, source)
        head = list(islice(rows, HEADER_WITHIN))
        if width := max((len(cells) for _, cells in head), default=0):
            score, at = find_header(
                [_padded(cells, width) for _, cells in head], expected, options.time_column
            )
            has_data = sum(any(map(VALUE.match, cells)) for _, cells in head[at + 1 :]) > 1
            candidates[title] = (score[0] or score[1] > 0, has_data), head[at], chain(head[at + 1 :], rows)
    if not candidates:
        raise LogError(source, "the workbook is empty")
    best = max(rank for rank, _, _ in candidates.values())
    titles = [title for title, (rank, _, _) in candidates.items() if rank == best]
    if len(titles) > 1:
        raise LogError(source, f"the sheets {listed(titles)} could each be the log; name one with --sheet")
    _, (line, names), body = candidates[titles[0]]
    padded = ((number, _padded(cells, len(names))) for number, cells in body)
    return Rows(source, line, [name.strip() for name in names], "\t", RowSpool(padded, stack))


def _refuse_bomb(stream: IO[bytes], source: str) -> None:
    """The stated sizes can be trusted, as `zipfile` unpacks no more than they say."""
    with _reading(source), zipfile.ZipFile(stream) as archive:
        size = sum(part.file_size for part in archive.infolist())
    if size > max(ALWAYS_UNPACKED, MAX_COMPRESSION_RATIO * stream.seek(0, 2)):
        problem = f"the workbook unpacks to more than {MAX_COMPRESSION_RATIO} times its size; save it as CSV"
        raise LogError(source, problem)


@contextmanager
def _reading(source: str) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not touch the values
        try:
            yield
        except MemoryError:
            raise
        except Exception:  # zipfile, its codecs and openpyxl raise errors of a dozen kinds on damaged input
            problem = (
                "this is a damaged workbook, or another kind of zip archive; unpack it, or save it as CSV"
            )
            raise LogError(source, problem) from None


def _rows(sheet: Any, source: str) -> Iterator[Cells]:
    sheet.reset_dimensions()  # some programs state too small a range, which would cut the log short
    rows = enumerate(sheet.iter_rows(values_only=True), start=1)
    passed = 0
    while True:
        with _reading(source):
            batch = [(number, [_text(value) for value in values]) for number, values in islice(rows, BATCH)]
        if not batch:
            return
        if batch[-1][0] > MOST_ROWS:
            raise LogError(source, f"the sheet has more than {MOST_ROWS:,} rows")
        # Omitted rows are yielded only with the next real row, so a huge row number is refused at once.
        for number, cells in filter(itemgetter(1), batch):
            yield from ((skipped, []) for skipped in range(passed + 1, number))
            yield number, cells
            passed = number


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))
