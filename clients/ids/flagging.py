"""Gives the samples of a log the IDS flag that alert files imply."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ...estimators import Plant
from ...service.errors import InvalidSample
from ...service.ingest.ids.alerts import Alert, AlertReader
from ...service.ingest.ids.rules import Rules
from ...service.pipeline.ids_spans import is_raised, merge
from ...service.pipeline.samples import parse_time
from ...service.pipeline.time_grid import MICRO
from ..logs.errors import LogError
from ..logs.reader import Log, NumberedSample

_LONGEST_LINE = 4 * 2**20


class FlaggedLog(Log):
    def __init__(self, log: Log, plant: Plant, paths: Sequence[Path]) -> None:
        if not plant.ids_rules:
            raise LogError(str(paths[0]), "the plant file has no ids_rules to say which alerts concern it")
        self._log, self._period = log, plant.period
        self._skipped: list[str] = []
        self._alerts = self._flagged = 0
        rules, spans = Rules(plant.ids_rules), []
        for path in paths:
            for alert in self._read(path):
                self._alerts += 1
                if span := rules.span(alert):
                    spans.append(span)
        self._matches, self._spans = len(spans), merge(spans)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._log, name)

    @property
    def notes(self) -> list[str]:
        note = f"IDS alerts: {self._alerts:,} read, {self._matches:,} met a rule"
        note += f"; samples flagged: {self._flagged:,}"
        if self._spans and not self._flagged:
            first = datetime.fromtimestamp(self._spans[0][0] // MICRO, UTC)
            note += f". The first match is at {first:%Y-%m-%d %H:%M:%S} UTC"
            note += "; if the log is in local time, give --timezone"
        return [*self._log.notes, *self._skipped, note]

    def __iter__(self) -> Iterator[NumberedSample]:
        for line, sample in self._log:
            try:
                seconds = parse_time(sample.get("t"))[1]
            except InvalidSample as error:
                raise LogError(self.source, str(error), line) from None
            if seconds is None:
                raise LogError(self.source, "--ids places alerts by time, and this sample has none", line)
            raised = is_raised(self._spans, seconds, self._period)
            self._flagged += raised
            yield line, sample | {"ids": sample.get("ids") or raised}

    def _read(self, path: Path) -> Iterator[Alert]:
        reader, faults, sound = AlertReader(), 0, False
        first: tuple[str, int] | None = None
        for number, line in enumerate(_lines(path), start=1):
            try:
                alert = reader.line(line)
            except ValueError as error:
                faults, first = faults + 1, first or (str(error), number)
                continue
            sound |= alert is not None or line.startswith("{")
            if alert is not None:
                yield alert
        if first and not sound:
            raise LogError(str(path), *first)
        if first:
            self._skipped.append(f"{path}: lines skipped: {faults:,}, first line {first[1]}: {first[0]}")


def _lines(path: Path) -> Iterator[str]:
    """Rotated logs are usually gzipped."""
    with path.open("rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        try:
            wide = stream.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            with io.TextIOWrapper(stream, "utf-16" if wide else "utf-8-sig", errors="replace") as text:
                while line := text.readline(_LONGEST_LINE):
                    yield line
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise LogError(str(path), "the gzip file is damaged or cut short") from None
