"""Tells a log's format by its content, not by its name."""

import io
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from itertools import chain, dropwhile

import orjson

from .decoding import Line, read_lines
from .errors import LogError, quoted
from .options import LogOptions
from .rows import Rows, open_rows
from .selection import NumberedSample
from .workbook import read_workbook


def read_content(
    stream: io.BufferedReader, expected: Collection[str], options: LogOptions, source: str, stack: ExitStack
) -> Rows | Iterator[NumberedSample]:
    """The rows of a CSV file or a workbook, or the samples of JSON Lines."""
    if stream.peek(4).startswith(b"PK\x03\x04"):
        return read_workbook(stream, expected, options, source, stack)
    lines: Iterator[Line] = dropwhile(
        lambda line: not line[1].strip(), read_lines(stream, source, options.encoding)
    )
    if (first := next(lines, None)) is None:
        raise LogError(source, "the file is empty")
    lines, start = chain([first], lines), "".join(first[1][:200].split())
    if start == "[" or start.startswith("[{"):
        raise LogError(source, "expected JSON Lines, one sample a line, got a JSON list", first[0])
    if start.startswith("{"):
        return _json_entries(lines, source)
    return open_rows(lines, expected, options.time_column, source, stack)


def _json_entries(lines: Iterator[Line], source: str) -> Iterator[NumberedSample]:
    for number, line in lines:
        if not (text := line.rstrip()):
            continue
        try:
            sample = orjson.loads(text)
        except orjson.JSONDecodeError as error:
            hint = "; write a missing value as null" if "NaN" in text else ""
            problem = f"expected one whole JSON sample a line ({error.msg}){hint}"
            raise LogError(source, problem, number, str(error.colno)) from None
        if not isinstance(sample, dict):
            raise LogError(source, f"expected a JSON object, got {quoted(text)}", number)
        sample.pop("truth", None)
        yield number, sample
