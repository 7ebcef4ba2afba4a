"""Readings at their own times to rows one period apart."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice
from statistics import median_low

from .errors import LogError, listed, quoted

Reading = tuple[float, int, int, float | None]  # seconds, the tag's place, line, value
Step = tuple[int, float, list[float | None]]  # line, seconds, values

LONGEST_HOLD = 10_000  # periods in which no tag at all reports; a longer silence is an outage
_LEARNT_FROM = 200_000  # readings


class _Habit:
    """How one tag reports."""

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
        """Whether it reports an unchanged value again at its fastest pace, which no tag does on exception."""
        return self.cycle == min(self.intervals, default=-1) and self.repeats[self.cycle] > 0


class Grid:
    """A polled tag is missing where it has no reading. One that reports by exception keeps its last value."""

    def __init__(
        self, readings: Callable[[], Iterator[Reading]], names: list[str], period: float | None, source: str
    ) -> None:
        self._readings, self._names, self._source = readings, names, source
        self._period = period or _usual_interval(islice(readings(), _LEARNT_FROM))
        self._start = _origin(islice(readings(), 1000), self._period)
        self._passed_over = 0
        habits = [_Habit() for _ in names]
        for seconds, place, _, value in islice(readings(), _LEARNT_FROM):
            habits[place].add(self._step(seconds), value)
        on_exception = any(not habit.is_regular and not habit.repeats_itself for habit in habits)
        self._held = [on_exception and not habit.repeats_itself for habit in habits]
        # Where some tag is due at every step, a step without any reading is a gap.
        self._fills = on_exception and not any(
            habit.cycle == 1 and not held for habit, held in zip(habits, self._held, strict=True)
        )
        self._kept: set[int] = set()

    @property
    def notes(self) -> list[str]:
        notes = []
        if self._kept:
            names = listed(self._names[place] for place in sorted(self._kept))
            notes.append(f"{names} seemed to be logged on change, so each value was held until the next")
        if self._passed_over:
            notes.append(f"{self._passed_over:,} of the readings lay between steps {self._period:g} s apart")
        return notes

    def __iter__(self) -> Iterator[Step]:
        latest: list[Reading | None] = [None] * len(self._names)
        chosen: dict[int, Reading] = {}
        step, line = None, 0
        for reading in self._readings():
            seconds, place, _, value = reading
            due = self._step(seconds)
            if step is not None and due > step:
                yield self._row(line, step, chosen, latest)
                if self._fills and due - step <= LONGEST_HOLD:
                    yield from (self._row(line, quiet, {}, latest) for quiet in range(step + 1, due))
                chosen = {}
            step, line = due, reading[2]
            if (rival := chosen.get(place)) is None:
                chosen[place] = reading
            else:
                if (before := latest[place]) and before[0] == seconds:
                    self._check_same(before, reading)
                self._passed_over += rival[0] != seconds
                time = self._start + step * self._period
                if abs(seconds - time) <= abs(rival[0] - time) and (value is not None or rival[0] != seconds):
                    chosen[place] = reading
            latest[place] = reading
        if step is not None:
            yield self._row(line, step, chosen, latest)

    def _step(self, seconds: float) -> int:
        """The first step that can know of a reading. One up to a third of a period late is on time."""
        return math.ceil((seconds - self._start) / self._period - 1 / 3)

    def _row(self, line: int, step: int, chosen: dict[int, Reading], latest: list[Reading | None]) -> Step:
        values = []
        for place, last in enumerate(latest):
            reading = chosen.get(place)
            if reading is None and self._held[place] and last is not None:
                reading = last
                self._kept.add(place)
            values.append(None if reading is None else reading[3])
        return line, self._start + step * self._period, values

    def _check_same(self, first: Reading, second: Reading) -> None:
        if first[3] != second[3] and first[3] is not None and second[3] is not None:
            raise LogError(
                self._source,
                f"{quoted(self._names[first[1]])} has another value for the same time on line {first[2]}; "
                "export one series for each tag, with times fine enough to tell its readings apart, "
                "and pass --timezone if they are local",
                second[2],
            )


def _origin(readings: Iterator[Reading], period: float) -> float:
    """A time on the grid: that of the first reading, moved to where in a period the readings gather."""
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
