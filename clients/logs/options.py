"""Options that override what is detected from a log."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LogOptions:
    decimal: str | None = None
    time_format: str | None = None  # as for datetime.strptime
    time_column: str | None = None
    timezone: str | None = None  # of the times that state none
    day_first: bool | None = None
    encoding: str | None = None
    sheet: str | None = None
    good_quality: str | None = None
