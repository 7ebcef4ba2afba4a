"""Which column of a table holds what."""

from dataclasses import dataclass
from difflib import get_close_matches

from .errors import LogError, quoted
from .rows import Row, folded
from .times import is_time_name
from .wanted import Wanted


@dataclass(frozen=True)
class Layout:
    """Positions of columns, counted from 0."""

    outputs: list[int]
    inputs: list[int]
    step: int | None
    time: int | None
    date: int | None  # where the day has a column of its own, beside the time of day
    all_arrived: int | None
    arrived: list[int | None]
    ids: int | None
    unused: list[str]


def find_layout(header: Row, wanted: Wanted, source: str) -> Layout:
    columns = _Columns(header, source)
    # Signals choose first, so that one may be called `T`, `k` or `time`.
    signals = columns.require(wanted.signals)
    time = columns.require([wanted.time_column])[0] if wanted.time_column else _recognise_time(columns)
    date = columns.take("date")
    if time is None:
        time, date = date, None
    return Layout(
        outputs=signals[: len(wanted.outputs)],
        inputs=signals[len(wanted.outputs) :],
        step=columns.take("k", loosely=columns.recased),
        time=time,
        date=date,
        all_arrived=columns.take("rho") if len(wanted.inputs) else None,
        arrived=[
            columns.take(f"rho_{a}", f"rho_{b}")
            for a, b in zip(wanted.input_names, wanted.inputs, strict=True)
        ],
        ids=columns.take("ids"),
        unused=list(columns.free.values()),
    )


class _Columns:
    """The header's columns, each of which can be taken once."""

    def __init__(self, header: Row, source: str) -> None:
        self.free = {position: name for position, name in enumerate(header.cells) if name}
        # A lone T or K is more often a temperature or a gain than `t` or `k`,
        # unless the signals show that the whole header has changed its case.
        self.recased = False
        self._header = header
        self._source = source

    def error(self, problem: str) -> LogError:
        return LogError(self._source, problem, self._header.line)

    def take(self, *names: str, loosely: bool = True) -> int | None:
        found = [position for position, cell in self.free.items() if cell in names]
        if not found and loosely:
            wanted = {folded(name) for name in names}
            found = [position for position, cell in self.free.items() if folded(cell) in wanted]
        if len(found) > 1:
            raise self.error(f"columns {found[0] + 1} and {found[1] + 1} are both {quoted(names[0])}")
        if not found:
            return None
        del self.free[found[0]]
        return found[0]

    def require(self, names: list[str]) -> list[int]:
        exact = [self.take(name, loosely=False) for name in names]
        found = [self.take(name) if at is None else at for name, at in zip(names, exact, strict=True)]
        self.recased |= found != exact
        if absent := [name for name, at in zip(names, found, strict=True) if at is None]:
            raise self.error(self._describe_absent(absent))
        return [at for at in found if at is not None]

    def _describe_absent(self, absent: list[str]) -> str:
        problem = f"no column is named {_listed(absent)}"
        if any(cell.isdecimal() for cell in self._header.cells):
            row = _listed(self._header.cells)
            return f"{problem}; expected a header with a column for each signal, got {row}"
        if close := get_close_matches(absent[0], self.free.values(), n=1, cutoff=0.75):
            problem += f" (is {quoted(close[0])} meant?)"
        return (
            f"{problem}; the header has {_listed(self._header.cells)}. "
            "In the plant file, `tag` names a signal's column and `time_column` that of the time"
        )


def _recognise_time(columns: _Columns) -> int | None:
    if (position := columns.take("t", loosely=columns.recased)) is not None:
        return position
    names = [name for name in columns.free.values() if name != "T" and is_time_name(folded(name))]
    if len(names) > 1:
        raise columns.error(f"{_listed(names)} could each be the time; name one as the plant's `time_column`")
    return columns.take(names[0]) if names else None


def _listed(names: list[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(quoted(name) for name in names[:most]) + more
