"""Parses dates and times in the forms that historians write."""

import re
from datetime import UTC, datetime, timedelta, timezone

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan january januar",
            "feb february februar",
            "mar march mär mrz märz",
            "apr april",
            "may mai",
            "jun june juni",
            "jul july juli",
            "aug august",
            "sep sept september",
            "oct october okt oktober",
            "nov november",
            "dec december dez dezember",
        ),
        start=1,
    )
    for name in names.split()
}
_MOMENT = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{1,4}|[a-zä]{3,9})([-/. ]) ?(\d\d?|[a-zä]{3,9})[-/., ]{1,2}(\d{1,4})"
    r"(?:[ t,_-]+(\d\d?)(?:[:.](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)?)?)?"
    r" ?(?:([ap])\.?m\.?)? ?(z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?(?: utc)?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[t_ ]?(\d\d):?(\d\d):?(\d\d(?:\.\d+)?z?)")


class AmbiguousDate(ValueError):
    """Day and month could be swapped."""


def date_fields(text: str) -> tuple[int, int, str] | None:
    """The three fields of a date like 04/07/16, whose order its form does not tell."""
    match = _MOMENT.fullmatch(_plain(text))
    if match and match[2] != "." and len(match[1]) <= 2 and match[1].isdecimal() and match[3].isdecimal():
        return int(match[1]), int(match[3]), match[4]
    return None


def parse_date(text: str, day_first: bool | None) -> datetime | None:
    """None for text that is not shaped like a date, and ValueError for one that no calendar has."""
    text = _plain(text)
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups())
    if not (match := _MOMENT.fullmatch(text)):
        return None
    first, mark, second, third, hour, minute, seconds, fraction, half, utc, sign, hours, minutes = (
        match.groups()
    )
    if len(first) == 4 and first.isdecimal():
        year, month, day = first, second, third
    elif first.isalpha():
        month, day, year = first, second, third
    elif second.isalpha() or day_first or (day_first is None and (mark == "." or int(first) == int(second))):
        day, month, year = first, second, third
    elif day_first is None:
        raise AmbiguousDate
    else:
        month, day, year = first, second, third
    if len(year) not in (2, 4):
        return None
    zone = UTC if utc else None
    if sign:
        zone = timezone(timedelta(hours=int(sign + hours), minutes=int(sign + (minutes or "0"))))
    return datetime(
        int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900),
        _MONTHS.get(month) or int(month),
        int(day),
        hour_of(int(hour or 0), half),
        int(minute or 0),
        int(seconds or 0),
        int((fraction or "")[:6].ljust(6, "0")),
        zone,
    )


def hour_of(hour: int, half: str | None) -> int:
    """From 0 to 23, where `half` is the a of AM or the p of PM."""
    if half is None:
        return hour
    if hour > 12:
        raise ValueError(hour)
    return hour % 12 + 12 * (half == "p")


def is_date(text: str) -> bool:
    try:
        return parse_date(text, None) is not None
    except ValueError as error:
        return isinstance(error, AmbiguousDate)


def _plain(text: str) -> str:
    return " ".join(text.lower().split())
