"""What the cells of a time column mean, given the column as a whole."""

import itertools
import re
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median
from zoneinfo import ZoneInfo

from .cells import MISSING, parse_number
from .dates import AmbiguousDate, date_fields, hour_of, parse_date
from .errors import quoted
from .names import folded, stated_unit
from .options import LogOptions
from .rows import Rows

HOUR, DAY = 3600.0, 86400.0
_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001
_SPREADSHEET_EPOCH = 25569  # the day number of 1970
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s?(?:([ap])m)?")

Time = float | datetime


@dataclass
class _TimeFormat:
    """How the times of a column are written."""

    mark: str
    unit: float | None
    pattern: str | None
    day_first: bool | None = None
    day_numbers: bool = False  # a spreadsheet's

    def parse(self, text: str) -> Time | None:
        if self.pattern is None and text[4:5] == "-":
            try:
                return datetime.fromisoformat(text)
            except ValueError:
                pass
        if text.lower() in MISSING:
            return None
        if self.pattern is not None:
            try:
                return datetime.strptime(text, self.pattern)  # noqa: DTZ007
            except (ValueError, re.error):
                raise ValueError(f"expected a time like {self.pattern!r}, got {quoted(text)}") from None
        try:
            return self._parse_any(text)
        except AmbiguousDate:
            raise ValueError(
                f"{quoted(text)} could have the day or the month first, and no date in the log shows which; "
                "pass --day-first or --month-first, or state the form with --time-format"
            ) from None
        except (ValueError, OverflowError):
            first = "day" if self.day_first else "month"
            order = "" if self.day_first is None else f" (this log has the {first} first)"
            raise ValueError(
                f"expected seconds or a time like 2026-03-25T14:00:00Z, got {quoted(text)}"
                f"{order}; state any other form with --time-format, "
                "as in --time-format '%d/%m/%Y %H:%M:%S'"
            ) from None

    def _parse_any(self, text: str) -> Time | None:
        if clock := _CLOCK.fullmatch(text.lower()):
            seconds = float((clock[3] or "0").replace(",", "."))
            return hour_of(int(clock[1]), clock[4]) * HOUR + int(clock[2]) * 60 + seconds
        is_number = len(text) != 14 and text.replace(self.mark, "", 1).isdecimal()  # 14: 20260325140000
        if not is_number and (moment := parse_date(text, self.day_first)):
            return moment
        if (number := parse_number(text, self.mark)) is None:
            return None
        if self.day_numbers:
            return _EPOCH + timedelta(seconds=round((number - _SPREADSHEET_EPOCH) * DAY, 3))
        return number * (self.unit or 1.0)


class TimeParser:
    """Reads the times of one log, oldest first. A series is a table, or one tag of an export."""

    def __init__(self, rows: Rows, column: int, date: int | None, options: LogOptions, mark: str) -> None:
        self.form = _TimeFormat(mark, stated_unit(rows.names[column]), options.time_format, options.day_first)
        self.notes: list[str] = []
        self._rows, self._column, self._date = rows, column, date
        self._zone = ZoneInfo(options.timezone) if options.timezone else None
        # For each series, its latest time and the interval before that, in seconds.
        self._last: dict[Hashable, tuple[float, float]] = {}
        self._latest = 0.0

    def infer_format(self, columns: list[int], period: float | None) -> None:
        """Infer from all the time `columns` whether the day comes first, and whether numbers count days."""
        if self.form.pattern is not None:
            return
        if self.form.day_first is None:
            self.form.day_first = self._find_order(columns)
        numbers = sorted({time for _, time in self._head() if isinstance(time, float)})
        if self.form.unit is None and len(numbers) > 1 and 30_000 < numbers[0] < numbers[-1] < 70_000:
            step = median(b - a for a, b in itertools.pairwise(numbers))
            if period is not None:
                self.form.day_numbers = abs(step * DAY - period) < period / 2
            else:
                self.form.day_numbers = step <= 1 and bool(re.search("date|stamp", folded(self._name)))
            if self.form.day_numbers:
                self.notes.append(
                    f"the times in {quoted(self._name)} were read as a spreadsheet's day numbers"
                )

    def runs_backwards(self, series: int | None = None) -> bool:
        """Whether the first rows are mostly newest first. `series` is a column of tags."""
        last: dict[str, float] = {}
        balance = 0
        for cells, time in self._head():
            key, seconds = "" if series is None else cells[series], seconds_of(time)
            before = last.get(key, seconds)
            if (
                isinstance(time, float)
                and ":" in cells[self._column]
                and DAY / 2 < abs(seconds - before) < DAY
            ):
                before += DAY if seconds > before else -DAY  # over midnight
            balance += (seconds < before) - (seconds > before)
            last[key] = seconds
        return balance > 0

    def is_uneven(self) -> bool:
        """Whether the first rows are unevenly spaced."""
        seconds = [seconds_of(time) for _, time in self._head()]
        steps = [abs(b - a) for a, b in pairwise(seconds)]
        usual = median(steps or [0.0])
        return sum(abs(step - usual) < usual / 4 for step in steps) < 0.75 * len(steps)

    def read(self, cells: list[str], column: int, series: Hashable = None) -> Time | None:
        """Seconds, or a moment. One without a zone is in UTC. Raises ValueError."""
        text = self._text(cells, column)
        time = self.form.parse(text)
        if isinstance(time, datetime):
            if time.tzinfo is not None:
                return time
            if self._zone is None:
                self._watch_for_clock_change(time, text, series)
                return time
            time = self._localised(time, text, series)
        elif time is not None and ":" in text:
            # A time of day that falls back by most of a day has passed midnight.
            before = self._last.get(series, (time, 0.0))[0]
            if time < DAY and before - time > DAY / 2:
                time += DAY * round((before - time) / DAY)
            self._advance(series, time)
        return time

    @property
    def _name(self) -> str:
        return self._rows.names[self._column]

    def _text(self, cells: list[str], column: int) -> str:
        text = cells[column].strip()
        if self._date is not None and ":" in text[:4]:
            return f"{cells[self._date].strip()} {text}"
        return text

    def _head(self) -> Iterator[tuple[list[str], Time]]:
        for _, cells in self._rows.body.head:
            with suppress(ValueError, IndexError):  # reported when the row is read
                if (time := self.form.parse(self._text(cells, self._column))) is not None:
                    yield cells, time

    def _find_order(self, columns: list[int]) -> bool | None:
        """Whether the day comes first, by the first date in the log that shows it."""
        body, seen, order = self._rows.body, None, None
        for count, (line, cells) in enumerate(body.ahead()):
            if count >= len(body.head) and (seen is None or order is not None):
                break
            for column in columns:
                if max(column, self._date or 0) >= len(cells):
                    continue
                if (fields := date_fields(self._text(cells, column))) is None:
                    continue
                if seen and len(fields[2]) == 2 and fields[:2] == seen[:2] and fields[2] != seen[2]:
                    problem = "the dates seem to have the year first; state their form with --time-format"
                    raise self._rows.error(f"{problem}, as in '%y/%m/%d %H:%M:%S'", line, column)
                seen = fields
                if order is None and max(fields[:2]) > 12:
                    order = fields[0] > 12
        return order

    def _advance(self, series: Hashable, seconds: float) -> None:
        before, step = self._last.get(series, (seconds, 0.0))
        self._last[series] = seconds, (seconds - before or step)
        self._latest = seconds

    def _localised(self, wall: datetime, text: str, series: Hashable) -> datetime:
        first, second = wall.replace(tzinfo=self._zone), wall.replace(tzinfo=self._zone, fold=1)
        early, late = first.timestamp(), second.timestamp()
        if late < early:
            raise ValueError(f"clocks in {self._zone} skip {quoted(text)}; check --timezone")
        if late > early and series in self._last:
            # The hour comes twice. A time is in its second pass if the first would be a step back.
            before, step = self._last[series]
            repeated = early == before and not 0 < step < late - early
            if early < before or repeated or early < self._latest <= late:
                first, early = second, late
        self._advance(series, early)
        return first

    def _watch_for_clock_change(self, wall: datetime, text: str, series: Hashable) -> None:
        seconds = (wall - _EPOCH).total_seconds()
        before, step = self._last.get(series, (seconds, 0.0))
        jump = seconds - before
        if jump != step and (wall.hour < 5 or wall.hour == 23) and wall.month in (3, 4, 9, 10, 11):
            advice = "if these are local times, name their zone, as in --timezone Europe/Berlin"
            if (jump < 0 and 0 < jump + HOUR <= 2 * (step or HOUR)) or (jump == 0 and step == HOUR):
                raise ValueError(f"{quoted(text)} repeats an hour, as when daylight saving ends; {advice}")
            if step > 0 and abs(jump - HOUR - step) < min(step, HOUR) / 2 and wall.weekday() == 6:
                note = f"an hour is missing before {quoted(text)}, as when daylight saving begins; {advice}"
                self.notes[:] = self.notes or [note]
        self._last[series] = seconds, (jump or step)


def seconds_of(time: Time) -> float:
    if not isinstance(time, datetime):
        return time
    return (time - _EPOCH).total_seconds() if time.tzinfo is None else time.timestamp()


def written(time: Time) -> float | str:
    """A time as a sample carries it."""
    if not isinstance(time, datetime):
        return time
    return time.isoformat() + "Z" if time.tzinfo is None else time.isoformat().replace("+00:00", "Z")
