"""Which column of a table holds what."""

from dataclasses import dataclass
from difflib import get_close_matches

from .dates import is_date
from .errors import listed, quoted
from .names import folded, is_time_name, quality_of
from .quality import shows_quality
from .rows import Rows
from .selection import Selection


@dataclass(frozen=True)
class Layout:
    """Positions of columns, counted from 0."""

    outputs: list[int]
    inputs: list[int]
    qualities: dict[int, int]  # by the signal's position
    step: int | None
    time: int | None
    date: int | None  # where the day has a column of its own, beside the time of day
    all_arrived: int | None
    arrived: list[int | None]
    ids: int | None
    unused: list[str]


def find_layout(rows: Rows, wanted: Selection) -> Layout:
    columns = _Columns(rows)
    # Signals choose first, so that one may be called `T`, `k` or `time`.
    signals = columns.require(wanted.signals)
    time = columns.require([wanted.time_column])[0] if wanted.time_column else columns.take_time()
    date = columns.take("date")
    if time is None:
        time, date = (columns.take_dates() if date is None else date), None
    inputs = zip(wanted.input_names, wanted.inputs, strict=True)
    return Layout(
        outputs=signals[: len(wanted.outputs)],
        inputs=signals[len(wanted.outputs) :],
        qualities={at: grade for at in signals if (grade := columns.quality(at)) is not None},
        step=columns.take("k", loosely=columns.recased),
        time=time,
        date=date,
        all_arrived=columns.take("rho") if wanted.inputs else None,
        arrived=[columns.take(f"rho_{name}", f"rho_{column}") for name, column in inputs],
        ids=columns.take("ids"),
        unused=list(columns.free.values()),
    )


def signal_names(rows: Rows, time_column: str | None) -> list[str]:
    """The names of the columns that have no other meaning."""
    if all(name[:1].isdecimal() for name in rows.names if name):
        raise rows.error(f"expected a header with a name for each column, got {listed(rows.names)}")
    names = find_layout(rows, Selection([], [], [], time_column, None)).unused
    columns = _Columns(rows)
    qualities = {columns.quality(rows.names.index(name)) for name in names}
    return [
        name
        for name in names
        if rows.names.index(name) not in qualities and folded(name).partition("_")[0] != "rho"
    ]


def describe_absent(kind: str, absent: list[str], present: list[str]) -> str:
    problem = f"no {kind} is named {listed(absent)}"
    if close := get_close_matches(absent[0], present, n=1, cutoff=0.75):
        problem += f" (is {quoted(close[0])} meant?)"
    if not absent[0].isascii() and not all(name.isascii() for name in present):
        problem += "; if the names look garbled, pass --encoding"
    return problem


class _Columns:
    """The header's columns, each of which can be taken once."""

    def __init__(self, rows: Rows) -> None:
        self.free = {position: name for position, name in enumerate(rows.names) if name}
        # A lone T or K is more often a temperature or a gain than `t` or `k`,
        # unless the signals show that the whole header has changed its case.
        self.recased = False
        self._rows = rows
        self._quality_of = {at: of for at, name in self.free.items() if (of := quality_of(name)) is not None}
        unnamed = [at for at, name in self.free.items() if quality_of(name) == "" or folded(name) == "status"]
        self._common = [at for at in unnamed if shows_quality(rows, at)]

    def take(self, *names: str, loosely: bool = True) -> int | None:
        found = [position for position, cell in self.free.items() if cell in names]
        if not found and loosely:
            wanted = {folded(name) for name in names}
            found = [position for position, cell in self.free.items() if folded(cell) in wanted]
        if len(found) > 1:
            raise self._rows.error(f"columns {found[0] + 1} and {found[1] + 1} are both {quoted(names[0])}")
        if not found:
            return None
        del self.free[found[0]]
        return found[0]

    def require(self, names: list[str]) -> list[int]:
        exact = [self.take(name, loosely=False) for name in names]
        found = [self.take(name) if at is None else at for name, at in zip(names, exact, strict=True)]
        self.recased |= found != exact
        if absent := [name for name, at in zip(names, found, strict=True) if at is None]:
            raise self._rows.error(self._describe_absent(absent))
        return [at for at in found if at is not None]

    def take_time(self) -> int | None:
        if (position := self.take("t", loosely=self.recased)) is not None:
            return position
        names = [name for name in self.free.values() if is_time_name(name)]
        if len(names) > 1:
            advice = "name one with --time-column, or as the plant's `time_column`"
            raise self._rows.error(f"{listed(names)} could each be the time; {advice}")
        return self.take(names[0]) if names else None

    def take_dates(self) -> int | None:
        """A column of dates that change: the first, whatever its name, or one without a name."""
        for at, name in enumerate(self._rows.names):
            if name and (at not in self.free or any(self._rows.names[:at])):
                continue
            texts = [row[at] for _, row in self._rows.body.head[:50] if at < len(row) and row[at].strip()]
            if len({text for text in texts if is_date(text)}) >= max(len(texts) / 2, 1):
                self.free.pop(at, None)
                return at
        return None

    def quality(self, signal: int) -> int | None:
        """The column `Level Quality`; else a `Quality` just after the signal's, or the only one."""
        name = folded(self._rows.names[signal])
        for at, of in self._quality_of.items():
            if of == name and at in self.free:
                return at
        common = [at for at in self._common if at in self.free]
        if len(common) == 1 and not any(self._rows.names[common[0] + 1 :]):
            return common[0]
        return signal + 1 if signal + 1 in common else None

    def _describe_absent(self, absent: list[str]) -> str:
        names = self._rows.names
        if any(name.isdecimal() for name in names):
            expected = "expected a header with a column for each signal"
            return f"no column is named {listed(absent)}; {expected}, got {listed(names)}"
        return (
            f"{describe_absent('column', absent, list(self.free.values()))}; the header has {listed(names)}. "
            "In the plant file, `tag` names a signal's column and `time_column` that of the time"
        )
