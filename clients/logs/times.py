"""Time columns: which names mark one, and what its cells mean."""

import re
from datetime import UTC, datetime

from .cells import MISSING, parse_number
from .errors import quoted

_SECONDS_IN = {
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hours"), 3600.0),
}
_UNITS = "|".join(_SECONDS_IN)
_NAME = re.compile(
    r"(?:_?time|t|t_stamp|time[ _]?stamp|date[ _/]?time|elapsed(?:[ _]time)?)"
    rf"(?:[ _/(\[]+(?:{_UNITS}|utc)[)\]]?)?"
)
_UNIT = re.compile(rf"[ _/(\[]({_UNITS})[)\]]?$")
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T]+(\d\d?)(:.*))?")
_DAY_FIRST = re.compile(r"(\d\d?)\.(\d\d?)\.(\d{4})(?:[ T]+(\d\d?)(:.*))?")


def is_time_name(folded_name: str) -> bool:
    return _NAME.fullmatch(folded_name) is not None


def seconds_per_unit(folded_name: str) -> float:
    """The unit that a name like `Time (min)` states; seconds where it states none."""
    match = _UNIT.search(folded_name)
    return _SECONDS_IN[match[1]] if match else 1.0


def parse_time(text: str, mark: str, unit: float, pattern: str | None) -> float | str | None:
    """Seconds, or a moment in ISO 8601. A moment without a zone is in UTC."""
    text = text.strip()
    if text.lower() in MISSING:
        return None
    if pattern is not None:
        try:
            return _iso(datetime.strptime(text, pattern))  # noqa: DTZ007
        except (ValueError, re.error):
            raise ValueError(f"expected a time like {pattern!r}, got {quoted(text)}") from None
    if clock := _CLOCK.fullmatch(text):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", "."))
    try:
        if moment := _in_iso_order(text):
            return _iso(datetime.fromisoformat(moment))
        seconds = parse_number(text, mark)
    except (ValueError, OverflowError):
        raise ValueError(
            f"expected seconds or a time like 2026-03-25T14:00:00Z, got {quoted(text)}; "
            "state any other form with --time-format, as in --time-format '%d/%m/%Y %H:%M:%S'"
        ) from None
    return None if seconds is None else seconds * unit


def _in_iso_order(text: str) -> str | None:
    """Only dates that have one reading: the year first, or with dots, which put the day first."""
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day, hour, rest = match.groups()
    elif match := _DAY_FIRST.fullmatch(text):
        day, month, year, hour, rest = match.groups()
    else:
        return None
    rest = (rest or ":00").upper().replace("UTC", "Z").replace(" ", "")
    return f"{year}-{month:0>2}-{day:0>2}T{hour or '':0>2}{rest}"


def _iso(moment: datetime) -> str:
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return moment.isoformat().replace("+00:00", "Z")
