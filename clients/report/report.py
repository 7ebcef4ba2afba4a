"""A report that follows a replay, and whose file appears whole or not at all."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from ...estimators import Plant
from ..logs.reader import Log, NumberedSample
from .page import render
from .recording import Recording
from .shell import open_page


class Report:
    """Replay `log`, which is the given one, and `add` each result."""

    def __init__(self, stream: BinaryIO, plant: Plant, log: Log) -> None:
        self._stream = stream
        self._recording = Recording(plant)
        self.log: Log = _RecordedLog(log, self._recording)
        self.add = self._recording.add

    def write(self, plant_name: str, log_name: str, notes: list[str]) -> None:
        self._stream.write(render(self._recording, plant_name, log_name, notes))


class _RecordedLog(Log):
    """A log whose samples also go to a recording, since a result does not repeat its readings."""

    def __init__(self, log: Log, recording: Recording) -> None:
        self._log, self._recording = log, recording

    def __getattr__(self, name: str) -> Any:
        return getattr(self._log, name)

    @property
    def notes(self) -> list[str]:
        return self._log.notes

    def __iter__(self) -> Iterator[NumberedSample]:
        for line, sample in self._log:
            self._recording.expect(sample)
            yield line, sample


@contextmanager
def open_report(path: Path, plant: Plant, log: Log, inputs: Iterable[Path]) -> Iterator[Report]:
    with open_page(path, inputs) as stream:
        yield Report(stream, plant, log)
