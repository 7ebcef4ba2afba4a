"""Formats attack sizes, counts and untrusted text for display."""

from collections.abc import Iterable, Iterator

from ..estimators import Plant
from ..service.alarms.episode_summary import Suspect

_UNITS = (
    ("d", 86400, 2),
    ("h", 3600, 1),
    ("min", 60, 1),
)  # With its seconds, and the least count shown in it.


def format_size(plant: Plant, cause: str, size: float | None) -> str:
    """Such as `+2.03 °C`; empty without a size."""
    if size is None:
        return ""
    kind, _, name = cause.partition(":")
    signals = plant.outputs if kind == "sensor" else plant.inputs
    number = f"{size:+.0f}" if 100 <= abs(size) < 1e7 else f"{size:+.3g}"
    return f"{number} {signals[signals.names.index(name)].unit or ''}".rstrip()


def format_suspects(suspects: Iterable[Suspect]) -> str:
    """Such as `sensor:level 0.99, actuator:pump 0.40`."""
    return ", ".join(f"{suspect.name} {suspect.score:.2f}" for suspect in suspects)


def format_duration(seconds: float) -> str:
    """Such as `3.5 d`."""
    unit, size = next(((unit, size) for unit, size, least in _UNITS if seconds >= least * size), ("s", 1))
    return f"{rounded(seconds / size)} {unit}"


def rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def printable(text: str) -> str:
    """Text from a file or a server, with control characters escaped."""
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)


def aligned(rows: list[list[str]]) -> Iterator[str]:
    """The lines of a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
