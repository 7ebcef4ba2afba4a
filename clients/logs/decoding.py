"""Bytes to numbered lines of text."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator

from .errors import LogError

Line = tuple[int, str]

LONGEST_LINE = 1_000_000  # characters

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a gzipped workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "an xls or encrypted workbook",
    b"PAR1": "a Parquet file",
}


def read_lines(stream: io.BufferedReader, source: str, encoding: str | None = None) -> Iterator[Line]:
    """The lines of a file, plain or gzipped, each with its number and its line end."""
    number = 0
    try:
        with _as_text(stream, source, encoding) as text:
            while line := text.readline(LONGEST_LINE + 1):
                number += 1
                if len(line) > LONGEST_LINE:
                    raise LogError(source, f"the line is longer than {LONGEST_LINE:,} characters", number)
                if "\0" in line:
                    raise LogError(source, "expected text, got binary data", number)
                yield number, line if line.isascii() else _repaired(line)
    except UnicodeError as error:
        raise LogError(source, f"the text is damaged after line {number}: {error}") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise LogError(source, f"the gzip data is damaged after line {number}: {error}") from None


def _as_text(stream: io.BufferedReader, source: str, encoding: str | None) -> io.TextIOWrapper:
    data = gzip.GzipFile(fileobj=stream) if stream.peek(2).startswith(b"\x1f\x8b") else stream
    start = data.peek(4)[:4]
    if start in _NOT_TEXT:
        raise LogError(source, f"expected CSV, xlsx or JSON Lines, got {_NOT_TEXT[start]}; save it as CSV")
    if encoding := encoding or _wide_encoding(start):
        return io.TextIOWrapper(data, encoding, newline="")
    return io.TextIOWrapper(data, "utf-8", errors="surrogateescape", newline="")


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in start]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    if zeros == [True, False, True, False]:
        return "utf-16-be"
    return None


def _repaired(line: str) -> str:
    """Drop a byte-order mark, and take what is not UTF-8 for Windows-1252.

    A wrong guess cannot change a number: it can only keep a column's name from matching, which is an error.
    """
    try:
        line.encode("utf-8")
    except UnicodeEncodeError:
        line = line.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
    return line.lstrip("\ufeff")
