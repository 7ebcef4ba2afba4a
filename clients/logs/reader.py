"""A log file as a stream of samples."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, dropwhile
from pathlib import Path
from typing import Any

import orjson

from ...estimators import Plant
from .decoding import Line, read_lines
from .errors import LogError, quoted
from .options import LogOptions
from .rows import read_rows
from .table import Table
from .wanted import Wanted

# A sample as it goes over the wire, with the number of the line that it came from.
Entry = tuple[int, dict[str, Any]]


class Log:
    """The samples of an open log, to be iterated once. The content tells the format, not the name."""

    def __init__(
        self, stream: io.BufferedReader, lines: Iterator[Line], plant: Plant, options: LogOptions, source: str
    ) -> None:
        self.source = source
        self.size = os.fstat(stream.fileno()).st_size if stream.seekable() else None  # bytes
        self.notes: list[str] = []
        self._stream = stream

        lines = dropwhile(lambda line: not line[1].strip(), lines)
        if (first := next(lines, None)) is None:
            raise LogError(source, "the file is empty")
        lines, start = chain([first], lines), "".join(first[1][:200].split())
        if start == "[" or start.startswith("[{"):
            raise LogError(source, "expected JSON Lines, one sample a line, got a JSON list", first[0])
        if start.startswith("{"):
            self._entries = _json_entries(lines, source)
        else:
            rows = read_rows(lines, [signal.column for signal in (*plant.outputs, *plant.inputs)], source)
            table = Table(rows, Wanted.by(plant, options.time_column), options, source)
            self._entries, self.notes = iter(table), table.notes

    @property
    def position(self) -> int:
        """How many of the file's bytes have been read."""
        if self.size is None:
            return 0
        return self.size if self._stream.closed else self._stream.tell()

    def __iter__(self) -> Iterator[Entry]:
        if (first := next(self._entries, None)) is None:
            raise LogError(self.source, "the log has a header but no samples")
        yield first
        yield from self._entries


@contextmanager
def open_log(path: Path, plant: Plant, options: LogOptions | None = None) -> Iterator[Log]:
    source = str(path)
    with path.open("rb") as stream:
        yield Log(stream, read_lines(stream, source), plant, options or LogOptions(), source)


def _json_entries(lines: Iterator[Line], source: str) -> Iterator[Entry]:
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
