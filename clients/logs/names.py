"""What the names in a header say: which is a time, a quality or a unit, and which layout they make."""

import re
from collections.abc import Collection
from typing import NamedTuple
from unicodedata import normalize

_SECONDS_IN = {
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hours"), 3600.0),
    **dict.fromkeys(("d", "days"), 86400.0),
}
_UNITS = "|".join(_SECONDS_IN)
_TIME = re.compile(
    r"(?:_?time|t|ts|t_stamp|time[ _]?(?:stamp|string)|date[ _/]?time|elapsed(?:[ _]time)?)"
    rf"(?:[ _/(\[]+(?:{_UNITS}|utc)[)\]]?)?"
)
_TIME_UNIT = re.compile(rf"[ _/(\[]({_UNITS})[)\]]?$")
_UNIT = re.compile(r".+[(\[]([^()\[\]]*[^\d()\[\]][^()\[\]]*)[)\]]")
_QUALITY = re.compile(r"(.*?)[ _.:(\[-]*(?:opc ?)?(?:quality(?:[ _]?code)?|validity)[)\]]?")
_TIME_OF = re.compile(r"(.+?)[ _.:-]+(?:time|timestamp)", re.IGNORECASE)
_VALUE_OF = re.compile(r"(.*?)[ _.:-]*value(?: ?y)?", re.IGNORECASE)

# In the order of preference, and without spaces and underscores.
_TAGS = ("tagname", "tagpath", "tag", "varname", "field", "variable", "signal", "pointname", "point")
_TAGS_TOO = ("itemid", "item", "name", "path", "sensor", "channel", "metric")
_VALUES = ("value", "varvalue", "numericvalue", "realvalue", "floatvalue", "val", "reading")
_QUALITIES = ("opcquality", "quality", "qualitycode", "validity", "statuscode", "status")


class TagColumns(NamedTuple):
    """The columns of one reading in an export by tag, counted from 0."""

    tag: int | str  # a column of names, or the name itself
    time: int
    value: int
    quality: int | None = None
    date: int | None = None
    unit: int | None = None
    shares_time: bool = False  # Other tags use the same time column, so an empty cell is no reading.


def folded(name: str) -> str:
    """A column's name without the differences that people do not see: case, spacing, Unicode form."""
    # The apostrophe is how a name like -P1 is kept from being a formula.
    return " ".join(normalize("NFKC", name).casefold().lstrip("'").split())


def is_time_name(name: str) -> bool:
    return name != "T" and _TIME.fullmatch(folded(name)) is not None


def stated_unit(name: str) -> float | None:
    """The seconds in the unit that a name like `Time (min)` states."""
    match = _TIME_UNIT.search(folded(name))
    return _SECONDS_IN[match[1]] if match else None


def unit_in(name: str) -> str | None:
    match = _UNIT.fullmatch(name)
    return match[1].strip() if match else None


def quality_of(name: str) -> str | None:
    """The folded name of the signal that `Level Quality` is about; empty for `Quality` alone."""
    match = _QUALITY.fullmatch(folded(name))
    return match[1] if match else None


def export_sources(names: list[str], signals: Collection[str], time_column: str | None) -> list[TagColumns]:
    """The sources of a long or a paired export. A table with a column for each signal has none."""
    return _long(names, signals, time_column) or _paired(names)


def _long(names: list[str], signals: Collection[str], time_column: str | None) -> list[TagColumns]:
    keys = [re.sub(r"[ _]", "", folded(name)) for name in names]

    def first(*choices: str) -> int | None:
        return next((keys.index(choice) for choice in choices if choice in keys), None)

    tag, value, date = first(*_TAGS, *_TAGS_TOO), first(*_VALUES), first("date")
    if tag is None or value is None or folded(names[value]) in map(folded, signals):
        return []
    times = [at for at, name in enumerate(names) if time_column and folded(name) == folded(time_column)]
    # WinCC's Time_ms, beside its TimeString, is not in milliseconds.
    named = [at for at, name in enumerate(names) if is_time_name(name.lower())]
    times += sorted(named, key=lambda at: stated_unit(names[at]) is not None)
    # If the time's name is in another language, it is the one column that is left.
    others = [at for at, key in enumerate(keys) if key and at not in (tag, value, first(*_QUALITIES))]
    time = times[0] if times else date if date is not None else others[0] if len(others) == 1 else None
    if time is None:
        return []
    date = None if date == time else date
    return [TagColumns(tag, time, value, first(*_QUALITIES), date, first("unit", "units"))]


def _paired(names: list[str]) -> list[TagColumns]:
    sources: list[TagColumns] = []
    at, width = 0, max((at + 1 for at, name in enumerate(names) if name), default=0)
    while at < width:
        if not names[at] and (at + 1 == width or not names[at + 1] or (sources and names[sources[0].time])):
            at += 1
            continue
        if at + 1 == width or (tag := _pair_name(names[at], names[at + 1])) is None:
            if not (sources and _VALUE_OF.fullmatch(names[sources[0].value])):
                return []
            at += 1
            continue
        graded = at + 2 < width and quality_of(names[at + 2]) in ("", folded(tag))
        sources.append(TagColumns(tag, at, at + 1, at + 2 if graded else None))
        at += 2 + graded
    return sources if len(sources) > 1 or (sources and _TIME_OF.fullmatch(names[sources[0].time])) else []


def _pair_name(time: str, value: str) -> str | None:
    """`Level Time` beside `Level Value`, `Level` or `Value`; or a plain `Time` beside `Level`."""
    stem = match[1] if (match := _VALUE_OF.fullmatch(value)) else value
    if not time or is_time_name(time):
        return None if is_time_name(value) else stem or None
    if (match := _TIME_OF.fullmatch(time)) and folded(match[1]) in (folded(stem or match[1]), folded(value)):
        return match[1]
    return None
