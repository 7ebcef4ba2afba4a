"""Resamples readings, each with its own time, to rows one period apart, by the rule of live tags."""

from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator
from itertools import groupby, islice
from statistics import median_low
from typing import NamedTuple

from ...service.pipeline.time_grid import MICRO, Point, nearest_point, nearest_slot
from .errors import LogError, listed, quoted

Reading = tuple[float, int, int, float | None]  # seconds, the tag's index, line, value

LONGEST_HOLD = 10_000  # periods in which no tag at all reports; a longer silence is an outage
_READINGS_INSPECTED = 200_000  # readings


class Step(NamedTuple):
    line: int
    seconds: float
    values: list[float | None]
    held: list[int]  # The tags that had no reading, and keep their last value.


class _ReportingPattern:
    """The intervals at which one tag reports, which show whether it is polled or logged on change."""

    def __init__(self) -> None:
        self.intervals: Counter[int] = Counter()  # in steps
        self.repeats: Counter[int] = Counter()  # the intervals after which the value was the same
        self._last: tuple[int, float | None] | None = None

    def add(self, step: int, value: float | None) -> None:
        if self._last is not None and step > self._last[0]:
            self.intervals[step - self._last[0]] += 1
            self.repeats[step - self._last[0]] += value is not None and value == self._last[1]
        self._last = step, value

    @property
    def cycle(self) -> int:
        return max(self.intervals, key=self.intervals.__getitem__, default=0)

    @property
    def is_regular(self) -> bool:
        return self.intervals[self.cycle] >= max(3, 0.75 * self.intervals.total())

    @property
    def repeats_itself(self) -> bool:
        """Whether it repeats a value at its shortest interval, which a tag logged on change never does."""
        return self.cycle == min(self.intervals, default=-1) and self.repeats[self.cycle] > 0


class Resampler:
    """A polled tag is missing where it has no reading. One that reports by exception keeps its last value."""

    def __init__(
        self,
        readings: Callable[[], Iterator[Reading]],
        names: list[str],
        period: float | None,
        source: str,
        interpolated: Collection[int] = (),
    ) -> None:
        self._readings, self._names, self._source = readings, names, source
        self._period = period or _usual_interval(islice(readings(), _READINGS_INSPECTED))
        self._start = _origin(islice(readings(), 1000), self._period)
        self._unused = 0
        patterns = [_ReportingPattern() for _ in names]
        for seconds, place, _, value in islice(readings(), _READINGS_INSPECTED):
            patterns[place].add(self._step(seconds), value)
        on_exception = any(not pattern.is_regular and not pattern.repeats_itself for pattern in patterns)
        self._held = [on_exception and not pattern.repeats_itself for pattern in patterns]
        self._interpolated = set(interpolated)
        for place in interpolated:
            self._held[place] |= patterns[place].cycle != 1 or not patterns[place].is_regular
        # Where some tag is due at every step, a step without any reading is a gap.
        self._fills_empty_steps = on_exception and not any(
            pattern.cycle == 1 and not held for pattern, held in zip(patterns, self._held, strict=True)
        )
        self._kept: set[int] = set()

    @property
    def notes(self) -> list[str]:
        notes = []
        if joined := self._kept & self._interpolated:
            names = listed(self._names[place] for place in sorted(joined))
            notes.append(f"the points of {names} were joined by straight lines, as the plant file says")
        if held := self._kept - self._interpolated:
            names = listed(self._names[place] for place in sorted(held))
            notes.append(f"{names} seemed to be logged on change, so each value was held until the next")
        if self._unused:
            notes.append(f"{self._unused:,} of the readings lay between steps {self._period:g} s apart")
        return notes

    def __iter__(self) -> Iterator[Step]:
        return _joined(self._steps(), self._interpolated) if self._interpolated else self._steps()

    def _steps(self) -> Iterator[Step]:
        latest: dict[int, Reading] = {}
        previous, line = None, 0
        for step, readings in groupby(self._readings(), lambda reading: self._step(reading[0])):
            if self._fills_empty_steps and previous is not None and step - previous <= LONGEST_HOLD:
                yield from (self._row(line, empty, {}, latest) for empty in range(previous + 1, step))
            nearest: dict[int, Point] = {}
            for reading in readings:
                seconds, place, line, value = reading
                if (before := latest.get(place)) and before[0] == seconds:
                    self._check_same(before, reading)
                    if value is None:
                        continue
                else:
                    self._unused += place in nearest
                latest[place], point = reading, (self._stamp(seconds), value)
                rival = nearest.get(place, point)
                candidates = [point] if rival[0] == point[0] else [rival, point]
                nearest[place] = nearest_point(candidates, round(step * self._period * MICRO))
            yield self._row(line, step, nearest, latest)
            previous = step

    def _stamp(self, seconds: float) -> int:
        return round((seconds - self._start) * MICRO)

    def _step(self, seconds: float) -> int:
        return nearest_slot(self._stamp(seconds), self._period * MICRO)

    def _row(self, line: int, step: int, nearest: dict[int, Point], latest: dict[int, Reading]) -> Step:
        values = {place: value for place, (_, value) in nearest.items()}
        held = [place for place in latest if self._held[place] and place not in values]
        values |= {place: latest[place][3] for place in held}
        self._kept.update(held)
        return Step(
            line, self._start + step * self._period, list(map(values.get, range(len(self._names)))), held
        )

    def _check_same(self, first: Reading, second: Reading) -> None:
        if first[3] != second[3] and first[3] is not None and second[3] is not None:
            raise LogError(
                self._source,
                f"{quoted(self._names[first[1]])} has another value for the same time on line {first[2]}; "
                "export one series for each tag, with times fine enough to tell its readings apart, "
                "and pass --timezone if they are local",
                second[2],
            )


def _joined(steps: Iterator[Step], places: set[int]) -> Iterator[Step]:
    """Replaces held values by the line to the tag's next reading, if it comes within `LONGEST_HOLD`."""
    waiting: deque[Step] = deque()
    held = dict.fromkeys(places, 0)  # How many of the latest steps hold each tag.
    points: dict[int, tuple[float, float | None]] = {}
    for step in steps:
        for place in places:
            if place in step.held:
                held[place] += 1
                continue
            (start, first), last = points.get(place, (0.0, None)), step.values[place]
            if first is not None and last is not None and held[place] <= len(waiting):
                for between in islice(reversed(waiting), held[place]):
                    between.values[place] = first + (last - first) * (between.seconds - start) / (
                        step.seconds - start
                    )
            points[place], held[place] = (step.seconds, last), 0
        waiting.append(step)
        while len(waiting) > min(max(held.values()), LONGEST_HOLD):
            yield waiting.popleft()
    yield from waiting


def _origin(readings: Iterator[Reading], period: float) -> float:
    """A time on the grid: that of the first reading, shifted to the phase at which the readings cluster."""
    times = [reading[0] for reading in readings]
    if not times:
        return 0.0
    phases = [(time - times[0] + period / 2) % period - period / 2 for time in times]
    commonest, count = Counter(round(phase, 6) for phase in phases).most_common(1)[0]
    middle = commonest if count > len(phases) / 4 else median_low(phases)
    gather = sum(abs(phase - middle) < period / 4 for phase in phases) > 0.75 * len(phases)
    return round(times[0] + middle, 6) if gather else times[0]


def _usual_interval(readings: Iterator[Reading]) -> float:
    """The median time between the readings of the tag that reports most often."""
    last: dict[int, float] = {}
    intervals: dict[int, list[float]] = {}
    for seconds, place, _, _ in readings:
        if seconds > last.get(place, seconds):
            intervals.setdefault(place, []).append(seconds - last[place])
        last[place] = seconds
    busiest: list[float] = max(intervals.values(), key=lambda found: len(found), default=[1.0])
    usual = median_low(busiest)
    # A grid that took over the jitter of one interval would drift away from the readings.
    return float(round(usual)) if abs(usual - round(usual)) < 0.02 * usual else float(f"{usual:.2g}")
