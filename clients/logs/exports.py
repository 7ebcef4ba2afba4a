"""Exports in which every reading has its own time: long, paired, or with a row for each change."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing
from datetime import UTC, datetime

from ...service.errors import InvalidSample
from ...service.pipeline.samples import parse_time
from .cells import decimal_mark
from .dates import is_date
from .errors import LogError, listed, quoted
from .layout import describe_absent, find_layout, signal_names
from .names import TagColumns, export_sources, folded, quality_of
from .options import LogOptions
from .quality import QualityColumn, shows_quality
from .resampling import Reading, Resampler
from .rows import VALUE, Rows
from .selection import NumberedSample, Selection
from .times import TimeParser, seconds_of, written
from .values import Values

_Stored = tuple[float, int, int, int, str, str | None]  # seconds, tag, line, column, value, bad quality


def find_sources(rows: Rows, signals: list[str], options: LogOptions) -> list[TagColumns]:
    """Where the readings of an export are. A table with a row for each step has no sources."""
    return export_sources(rows.names, signals, options.time_column) or _changes(rows, signals, options)


def _changes(rows: Rows, signals: list[str], options: LogOptions) -> list[TagColumns]:
    """A table whose rows come at no steady pace, and mostly hold the one value that has changed."""
    try:
        names = signal_names(rows, options.time_column)
        layout = find_layout(rows, Selection([], names, names, options.time_column, None))
    except LogError:
        return []  # reported if it concerns a column that is needed
    flags = (layout.step, layout.all_arrived, layout.ids, *layout.arrived)
    if layout.time is None or len(names) < 2 or any(at is not None for at in flags):
        return []
    if not set(map(folded, signals)) <= set(map(folded, names)):
        return []
    head = [cells for _, cells in rows.body.head if len(cells) > max(*layout.inputs, layout.time)]
    used = [at for at in layout.inputs if any(VALUE.match(cells[at].strip()) for cells in head)]
    filled = [count for cells in head if (count := sum(bool(cells[at].strip()) for at in used))]
    if len(filled) < 4 or sum(count <= len(used) / 2 for count in filled) <= len(filled) / 2:
        return []
    mark = options.decimal or decimal_mark((cells[layout.time] for cells in head), rows.delimiter)
    clock = TimeParser(rows, layout.time, layout.date, options, mark)
    clock.infer_format([layout.time], None)
    if not clock.is_uneven():
        return []
    return [
        TagColumns(name, layout.time, at, layout.qualities.get(at), layout.date, shares_time=True)
        for name, at in zip(names, layout.inputs, strict=True)
    ]


class Export:
    """Reads the whole file into a temporary database, because its rows may come in any order."""

    def __init__(
        self,
        rows: Rows,
        sources: list[TagColumns],
        wanted: Selection | None,
        options: LogOptions,
        stack: ExitStack,
    ) -> None:
        """Only what is `wanted` is kept; without that, every tag."""
        self.units: dict[str, str] = {}
        self._rows, self._sources = rows, sources
        self._tags: dict[str, int] = {}
        self._skipped: dict[str, None] = {}
        self._wanted = {*map(folded, wanted.signals), *_flag_names(wanted)} if wanted else None
        self._dated = False
        self._notes: list[str] = []
        self._resampler: Resampler | None = None
        self._values = Values(rows, [source.value for source in sources], options)
        self._qualities = {
            at: QualityColumn(rows, at, options.good_quality)
            for at in (source.quality for source in sources)
            if at is not None
            and (quality_of(rows.names[at]) is not None or options.good_quality or shows_quality(rows, at))
        }
        first = sources[0]
        self._times = TimeParser(rows, first.time, first.date, options, self._values.mark)
        self._take_units()
        period = wanted.period if wanted else None
        self._times.infer_format(sorted({source.time for source in sources}), period)
        if self._times.runs_backwards(first.tag if isinstance(first.tag, int) else None):
            rows.body.reverse()

        # Without a name, SQLite keeps the database in a temporary file and a small cache.
        self._db = stack.enter_context(closing(sqlite3.connect("", check_same_thread=False)))
        try:
            self._db.execute("PRAGMA temp_store = FILE")
            self._db.execute("CREATE TABLE readings (seconds REAL, tag, line, position, value, bad_quality)")
            self._db.executemany("INSERT INTO readings VALUES (?, ?, ?, ?, ?, ?)", self._readings())
            self._db.execute("CREATE INDEX by_time ON readings (seconds)")
        except sqlite3.OperationalError as error:
            raise LogError(rows.source, f"cannot sort the log in the temporary folder: {error}") from None

    @property
    def tags(self) -> list[str]:
        return [tag for tag in self._tags if folded(tag).partition("_")[0] != "rho" and folded(tag) != "ids"]

    @property
    def notes(self) -> list[str]:
        grid = self._resampler.notes if self._resampler else []
        return self._notes + self._times.notes + grid + self._values.bad.notes()

    def samples(self, wanted: Selection, mark_held: bool = False) -> Iterator[NumberedSample]:
        """With `mark_held`, a sample's `held` says which of its signals only keep their last value."""
        found = [self._find(name) for name in wanted.signals]
        if absent := [name for name, tag in zip(wanted.signals, found, strict=True) if tag is None]:
            tags = [*self._tags, *self._skipped]
            raise self._rows.error(
                f"{describe_absent('tag', absent, tags)}; the log has {listed(tags) or 'no readings'}. "
                "In the plant file, `tag` gives a signal's name in the log"
            )
        inputs = zip(wanted.input_names, wanted.inputs, strict=True)
        arrivals = [self._find(f"rho_{name}") or self._find(f"rho_{column}") for name, column in inputs]
        together, ids = self._find("rho") if wanted.inputs else None, self._find("ids")
        names = [tag for tag in dict.fromkeys([*found, *arrivals, together, ids]) if tag is not None]
        used = {folded(name) for name in names}
        if alike := [tag for tag in self._tags if tag not in names and folded(tag) in used]:
            self._notes.append(f"the rows of {listed(alike)} were ignored, since another tag matches exactly")
        places = [names.index(str(tag)) for tag in found]
        joined = [at for at, name in zip(places, wanted.signals, strict=True) if name in wanted.interpolated]
        self._resampler = grid = Resampler(
            lambda: self._in_order(names), names, wanted.period, self._rows.source, joined
        )

        def entries() -> Iterator[NumberedSample]:
            for line, seconds, values, held in grid:
                row: dict[str | None, float | None] = dict(zip(names, values, strict=True))
                signals = [row[tag] for tag in found]
                sample: dict[str, object] = {
                    "t": self._time(seconds, line),
                    "y": signals[: len(wanted.outputs)],
                }
                if wanted.inputs:
                    sample["u"] = signals[len(wanted.outputs) :]
                if together or any(arrivals):
                    sample["rho"] = [row.get(tag or together) != 0 for tag in arrivals]
                if row.get(ids) is not None:
                    sample["ids"] = row[ids] != 0
                if mark_held:
                    sample["held"] = [place in held for place in places]
                yield line, sample

        return entries()

    def _time(self, seconds: float, line: int) -> float | str:
        try:
            return written(datetime.fromtimestamp(seconds, UTC)) if self._dated else round(seconds, 9)
        except (ValueError, OverflowError, OSError):
            raise self._rows.error("the time's step lies outside the years 1 to 9999", line) from None

    def _find(self, name: str) -> str | None:
        if name in self._tags:
            return name
        found = [tag for tag in self._tags if folded(tag) == folded(name)]
        if len(found) > 1:
            raise self._rows.error(f"the tags {listed(found)} could each be {quoted(name)}")
        return found[0] if found else None

    def _in_order(self, names: list[str]) -> Iterator[Reading]:
        places = {self._tags[name]: place for place, name in enumerate(names)}
        query = f"SELECT * FROM readings WHERE tag IN ({', '.join(map(str, places))}) ORDER BY seconds, rowid"
        self._values.bad.clear()
        for seconds, tag, line, column, text, bad_quality in self._db.execute(query):
            place = places[tag]
            yield seconds, place, line, self._values.read(text, names[place], line, column, bad_quality)

    def _take_units(self) -> None:
        """Remove a first row that has neither a time nor a value."""
        head = self._rows.body.head
        row = next((row for row in head if "".join(row[1]).strip()), None)
        if row is None or len(row[1]) <= max(source.value for source in self._sources):
            return
        cells = [cell.strip() for cell in row[1]]
        if not any(VALUE.match(cell) or is_date(cell) for cell in cells):
            head.remove(row)
            for tag, _, value, *_ in self._sources:
                if isinstance(tag, str) and (unit := cells[value].strip("[]() ")):
                    self.units[tag] = unit

    def _readings(self) -> Iterator[_Stored]:
        rows, first = self._rows, self._sources[0]
        # The columns of a paired export end at different rows, and some programs leave the empty cells out.
        least = max(at + 1 for at in first if isinstance(at, int)) if isinstance(first.tag, int) else 0
        for line, cells in rows.body:
            if not "".join(cells).strip() or cells[0].startswith("$RT_"):
                continue
            if "#" in cells[0] and rows.is_comment_or_header(cells):
                continue
            if len(cells) < least or "".join(cells[len(rows.names) :]).strip():
                raise rows.wrong_width((line, cells))
            cells += [""] * (len(rows.names) - len(cells))
            try:
                for source in self._sources:
                    if reading := self._reading(line, cells, source):
                        yield reading
            except LogError:
                if not rows.is_comment_or_header(cells):
                    raise

    def _reading(self, line: int, cells: list[str], source: TagColumns) -> _Stored | None:
        tag = cells[source.tag].strip() if isinstance(source.tag, int) else source.tag
        if tag in self._skipped or (source.shares_time and not cells[source.value].strip()):
            return None
        if tag not in self._tags and self._wanted is not None and folded(tag) not in self._wanted:
            if len(self._skipped) < 10_000:
                self._skipped[tag] = None
            return None
        try:
            time = self._times.read(cells, source.time, tag)
            if time is None:
                if not cells[source.value].strip():
                    return None
                raise ValueError("expected the reading's time, got an empty cell")
            seconds = seconds_of(time) if isinstance(time, datetime) else parse_time(time)[1]
        except (ValueError, InvalidSample) as error:
            raise self._rows.error(error, line, source.time) from None
        assert seconds is not None
        self._dated |= isinstance(time, datetime)
        if source.unit is not None and (unit := cells[source.unit].strip()):
            self.units[tag] = unit
        quality = None if source.quality is None else self._qualities.get(source.quality)
        bad_quality = quality.bad_quality(cells, line) if quality else None
        number = self._tags.setdefault(tag, len(self._tags))
        return seconds, number, line, source.value, cells[source.value], bad_quality


def _flag_names(wanted: Selection) -> set[str]:
    return {"rho", "ids", *(folded(f"rho_{name}") for name in wanted.inputs + wanted.input_names)}
