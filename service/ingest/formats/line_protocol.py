"""Influx line protocol: `measurement,tag=a field=1.5,other=2i 1700000000000000000`."""

import re
from typing import Any

_KEY = r"(?:[^\\,= ]|\\.)++"
_VALUE = r'"(?:[^\\"]|\\.)*+"|[^,\s"]++'
_PAIR = re.compile(rf"({_KEY})=({_VALUE})")
_TAG = re.compile(rf",({_KEY})=((?:[^\\, ]|\\.)++)")
_LINE = re.compile(
    rf"(?P<name>(?:[^\\, ]|\\.)++)(?P<tags>(?:,{_KEY}=(?:[^\\, ]|\\.)++)*+) ++"
    rf"(?P<fields>{_KEY}=(?:{_VALUE})(?:,{_KEY}=(?:{_VALUE}))*+)(?: ++(?P<timestamp>-?\d++))?"
)
_ESCAPE = re.compile(r'\\([,= "\\])')
_WHOLE = re.compile(r"-?\d+[iu]")
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}


def parse_line(line: str) -> dict[str, Any] | None:
    """The line as a metric in Telegraf's JSON form, with its numbers still text. None if it is malformed."""
    if not (match := _LINE.fullmatch(line)):
        return None
    return {
        "name": _unescape(match["name"]),
        "tags": {_unescape(key): _unescape(value) for key, value in _TAG.findall(match["tags"])},
        "fields": {_unescape(key): _value(value) for key, value in _PAIR.findall(match["fields"])},
        "timestamp": match["timestamp"],
    }


def _unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _value(text: str) -> str | bool:
    if text.startswith('"'):
        return _unescape(text[1:-1])
    return text[:-1] if _WHOLE.fullmatch(text) else _BOOLEANS.get(text.lower(), text)
