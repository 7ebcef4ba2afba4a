"""What goes wrong with a log, and where."""

from collections.abc import Iterable


class LogError(ValueError):
    """A log cannot be read or written. The message is ready for the user."""

    def __init__(self, source: str, problem: str, line: int | None = None, column: str | None = None) -> None:
        place = source
        if line is not None:
            place += f", line {line}"
        if column is not None:
            place += f", column {column}"
        super().__init__(f"{place}: {problem}")


def quoted(text: str, limit: int = 60) -> str:
    """A piece of the user's file as it appears in a message: short, and without control characters."""
    return repr(text if len(text) <= limit else text[:limit] + "...")


def listed(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(quoted(name) for name in names[:most]) + more
