"""A log file as a stream of a plant's samples."""

import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from ...estimators import Plant
from .errors import LogError
from .exports import Export, find_sources
from .opening import read_content
from .options import LogOptions
from .readings import SAMPLES_INSPECTED, reading_notes
from .rows import Rows
from .selection import NumberedSample, Selection
from .table import Table

__all__ = ["Log", "NumberedSample", "open_log"]


class Log:
    """The samples of an open log, to be iterated once."""

    def __init__(
        self, stream: io.BufferedReader, plant: Plant, options: LogOptions, source: str, stack: ExitStack
    ) -> None:
        self.source = source
        self.size = os.fstat(stream.fileno()).st_size if stream.seekable() else None  # bytes
        self._stream, self._plant = stream, plant
        self._readings: list[Any] = []
        self._layout: Table | Export | None = None

        wanted = Selection.by(plant, options.time_column)
        options = replace(options, time_column=wanted.time_column)
        content = read_content(stream, wanted.signals, options, source, stack)
        if not isinstance(content, Rows):
            self._entries = content
        elif sources := find_sources(content, wanted.signals, options):
            self._layout = Export(content, sources, wanted, options, stack)
            self._entries = self._layout.samples(wanted)
        else:
            self._layout = Table(content, wanted, options)
            self._entries = iter(self._layout)
        if self.size is not None and self.size > 1 << 20 and self.position == self.size:
            self.size = None  # it had to be read whole, so the place in the file shows no progress

    @property
    def position(self) -> int:
        """How many of the file's bytes have been read."""
        if self.size is None:
            return 0
        return self.size if self._stream.closed else self._stream.tell()

    @property
    def notes(self) -> list[str]:
        """What the user should know, once the samples have been read and accepted."""
        return (self._layout.notes if self._layout else []) + reading_notes(self._plant, self._readings)

    def __iter__(self) -> Iterator[NumberedSample]:
        for entry in islice(self._entries, SAMPLES_INSPECTED):
            self._readings.append(entry[1].get("y"))
            yield entry
        if not self._readings:
            raise LogError(self.source, "the log has a header but no samples")
        yield from self._entries


@contextmanager
def open_log(path: Path, plant: Plant, options: LogOptions | None = None) -> Iterator[Log]:
    with path.open("rb") as stream, ExitStack() as stack:
        yield Log(stream, plant, options or LogOptions(), str(path), stack)
