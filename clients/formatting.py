"""Formats attack sizes, counts and untrusted text for display."""

from ..estimators import Plant


def format_size(plant: Plant, cause: str, size: float | None) -> str:
    """Such as `+2.03 °C`; empty without a size."""
    if size is None:
        return ""
    kind, _, name = cause.partition(":")
    signals = plant.outputs if kind == "sensor" else plant.inputs
    number = f"{size:+.0f}" if 100 <= abs(size) < 1e7 else f"{size:+.3g}"
    return f"{number} {signals[signals.names.index(name)].unit or ''}".rstrip()


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def printable(text: str) -> str:
    """Text from a file or a server, with control characters escaped."""
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)
