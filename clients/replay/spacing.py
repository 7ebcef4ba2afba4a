"""Notices where a log's spacing does not fit the plant's period, which makes every estimate wrong."""

from typing import Any

from ...service.pipeline.samples import parse_time
from ..formatting import counted


class Spacing:
    def __init__(self, period: float) -> None:
        self.samples = 0
        self.repeats = 0
        self.gaps = 0
        self.skipped = 0  # steps
        self._period = period
        self._off_period = 0
        self._off_seconds = 0.0
        self._k = 0
        self._seconds: float | None = None

    def add(self, result: dict[str, Any]) -> None:
        steps, seconds = result["k"] - self._k, parse_time(result["t"])[1]
        if self.samples:
            if steps <= 0:
                self.repeats += 1
                return
            self.gaps += steps > 1
            self.skipped += steps - 1
            if seconds is not None and self._seconds is not None:
                elapsed = seconds - self._seconds
                if not 0.8 < elapsed / self._period < 1.25:
                    self._off_period += 1
                    self._off_seconds += elapsed
        self.samples += 1
        self._k, self._seconds = result["k"], seconds

    def notes(self) -> list[str]:
        notes = []
        if self._off_period > self.samples / 2:
            notes.append(
                f"most samples are about {self._off_seconds / self._off_period:.3g} s apart, but the plant's "
                f"period is {self._period:g} s; check `period` and the unit of the time column"
            )
        if self.gaps:
            notes.append(f"{counted(self.gaps, 'gap')} in the log, {counted(self.skipped, 'step')} in all")
        if self.repeats:
            notes.append(f"{counted(self.repeats, 'repeated sample')} changed nothing")
        return notes
