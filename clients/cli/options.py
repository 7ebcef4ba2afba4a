"""Options and checks that several commands share."""

import math
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

DEFAULT_DATA = Path("loopwarden-data")
DataFolder = Annotated[
    Path, typer.Option(metavar="DIR", envvar="LOOPWARDEN_DATA_DIR", help="The server's data folder.")
]

Token = Annotated[
    str | None,
    typer.Option(
        "--token", metavar="TOKEN", help="For --url. Safer in LOOPWARDEN_TOKEN, which `ps` does not show."
    ),
]
CaFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Trust this PEM certificate for an https --url.")
]


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter(f"expected a number above 0, got {value:g}")
    return value


def _decimal_mark(value: str | None) -> str | None:
    if value not in (None, ".", ","):
        raise typer.BadParameter(f"expected '.' or ',', got {value!r}")
    return value


def _zone(value: str | None) -> str | None:
    try:
        return value and ZoneInfo(value).key
    except (KeyError, ValueError, OSError):
        raise typer.BadParameter(f"expected a zone such as Europe/Berlin or UTC, got {value!r}") from None


def _encoding(value: str | None) -> str | None:
    try:
        "a".encode(value or "utf-8")
    except (LookupError, ValueError):
        raise typer.BadParameter(f"expected an encoding such as cp1251 or shift_jis, got {value!r}") from None
    return value


# A command that reads a log declares these eight, each with the default None, and passes them on in this
# order: LogOptions(decimal, time_format, time_column, timezone, day_first, encoding, sheet, good_quality).
Decimal = Annotated[
    str | None,
    typer.Option(metavar="MARK", callback=_decimal_mark, help="'.' or ','.  [default: as the log shows]"),
]
TimeFormat = Annotated[
    str | None, typer.Option(metavar="FORMAT", help="How times are written, such as '%d/%m/%y %H:%M'.")
]
TimeColumn = Annotated[str | None, typer.Option(metavar="NAME", help="The column with the time.")]
Timezone = Annotated[
    str | None,
    typer.Option(metavar="ZONE", callback=_zone, help="Of local times, as Europe/Berlin.  [default: UTC]"),
]
DayFirst = Annotated[
    bool | None,
    typer.Option(
        "--day-first/--month-first",
        show_default=False,
        help="How to read 04/07, where the log does not show.",
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(metavar="NAME", callback=_encoding, help="Such as cp1251.  [default: as the log shows]"),
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]
GoodQuality = Annotated[
    str | None, typer.Option(metavar="CODE", help="What a quality column says of a good value, such as 0.")
]
