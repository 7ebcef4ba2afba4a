"""What the user may state where a file does not show it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LogOptions:
    decimal: str | None = None
    time_format: str | None = None  # as for datetime.strptime
