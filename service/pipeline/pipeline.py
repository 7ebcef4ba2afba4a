"""The way from samples to results, without any I/O. Live sessions and replay share it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import orjson

from ...estimators import SampleError, SnapshotError, create_estimator
from ..errors import InvalidSample, RefusedSample
from .samples import Outages, Sample, parse_sample
from .timeline import PlacedSample, Position, Timeline

if TYPE_CHECKING:
    from ...estimators import Plant

REPEAT_WINDOW = 1024
"""`process` recognises a repeat of at least this many latest samples."""

_SNAPSHOT_FORMAT = 1


class Pipeline:
    """One revision of one plant: its place in time, and its estimator."""

    def __init__(self, plant: Plant, revision: int = 1) -> None:
        self.plant = plant
        self.revision = revision
        self.timeline = Timeline(plant.period, sets_ids=bool(plant.ids_rules))
        self._estimator = create_estimator(plant)
        self._sensors_out: tuple[str, ...] | None = ()  # As the estimator was last told. None if unknown.

    @property
    def next_k(self) -> int | None:
        """The step after the last sample; None before the first."""
        return self.timeline.position.next_k

    def process(self, samples: Iterable[Sample | dict[str, Any]]) -> list[dict[str, Any]]:
        """One result for each sample, parsed or not. On `RefusedSample`, none of them was taken."""
        start = self.timeline.position
        entries, new = self.timeline.place(self.parse(samples))
        try:
            results = self.estimate(new)
        except RefusedSample as error:
            self.timeline.rewind(start, new)
            error.next_k = start.next_k
            raise
        for entry, result in zip(new, results, strict=True):
            entry.result = result
        if len(self.timeline) > 2 * REPEAT_WINDOW:
            self.timeline.forget(keep=REPEAT_WINDOW)
        return [dict(entry.result) for entry in entries]

    def parse(self, samples: Iterable[object]) -> list[Sample]:
        """Check decoded JSON samples; an error carries the place of the bad one."""
        parsed: list[Sample] = []
        try:
            for sample in samples:
                parsed.append(sample if isinstance(sample, Sample) else parse_sample(self.plant, sample))
        except RefusedSample as error:
            error.index, error.next_k = len(parsed), self.next_k
            raise
        return parsed

    def estimate(self, entries: Sequence[PlacedSample]) -> list[dict[str, Any]]:
        """Run the estimator over entries that the timeline has just placed."""
        rows = []
        try:
            for sensors, run in groupby(entries, _sensors_out):
                if sensors != self._sensors_out:
                    self._estimator.set_sensors_out(sensors)
                    self._sensors_out = sensors
                rows += self._estimator.run_lines(list(map(self._line, run)))
        except SampleError as error:
            raise InvalidSample(str(error)) from error
        for row, entry in zip(rows, entries, strict=True):
            sample = entry.sample
            row["t"] = sample.t
            row["revision"] = self.revision
            if sample.out is not None:
                self._suppress_alarm(row, sample.out)
        return rows

    def _line(self, entry: PlacedSample) -> list[float | None]:
        sample = entry.sample
        y = sample.y if sample.out is None else self._in_service(sample.y, sample.out)
        rho = sample.rho if isinstance(sample.rho, list) else [sample.rho] * len(sample.u)
        return [entry.k, sample.ids, *y, *sample.u, *rho]

    def _suppress_alarm(self, row: dict[str, Any], out: Outages) -> None:
        """Suppress an alarm that is explained by the plant or a sensor being out of service."""
        suppressed = [f"sensor:{name}" for name in out.sensors]
        for key in ("suspects", "symptoms"):
            row[key] = [each for each in row[key] or () if each["name"] not in suppressed] or None
        if not out.plant and row["cause"] not in suppressed:
            return
        # A verdict can stay on a sensor that is no longer read, and must not hide a misfit of the others.
        p_value = row["p_value"]
        if not out.plant and p_value is not None and p_value < self.plant.settings.false_alarm_rate:
            row.update(cause="unexplained", onset=row["k"])
        else:
            row.update(alarm=False, cause=None, onset=None, suspects=None, symptoms=None)

    def _in_service(self, y: list[float | None], out: Outages) -> list[float | None]:
        names = self.plant.outputs.names
        return [None if name in out.sensors else reading for name, reading in zip(names, y, strict=True)]

    def snapshot(self) -> bytes:
        """A line of JSON with the position, then the estimator's own snapshot."""
        header = {"format": _SNAPSHOT_FORMAT, **self.timeline.position._asdict()}
        return orjson.dumps(header) + b"\n" + self._estimator.snapshot()

    def restore(self, snapshot: bytes) -> None:
        """Go on from a snapshot. On `SnapshotError` nothing has changed."""
        line, _, state = snapshot.partition(b"\n")
        try:
            header = orjson.loads(line)
            version = header.pop("format")
            header.pop("settling", None)  # Version 0.1.0 wrote it.
            position = Position(**header)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise SnapshotError("the snapshot's header is damaged") from error
        if version != _SNAPSHOT_FORMAT:
            raise SnapshotError(f"expected snapshot format {_SNAPSHOT_FORMAT}, got {version!r}")
        self._estimator.restore(state)
        self.timeline.resume(position)
        self._sensors_out = None


def _sensors_out(entry: PlacedSample) -> tuple[str, ...]:
    return () if entry.sample.out is None else entry.sample.out.sensors
