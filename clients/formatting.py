"""How a cause and its size are put to a person."""

from ..estimators import Plant


def format_size(plant: Plant, cause: str, size: float | None) -> str:
    """Such as `+2.03 °C`; empty without a size."""
    if size is None:
        return ""
    kind, _, name = cause.partition(":")
    signals = plant.outputs if kind == "sensor" else plant.inputs
    number = f"{size:+.0f}" if 100 <= abs(size) < 1e7 else f"{size:+.3g}"
    return f"{number} {signals[signals.names.index(name)].unit or ''}".rstrip()


def printable(text: str) -> str:
    """Text from a file or a server, without what a terminal would take for a command."""
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)
