"""What the readers of tags and alerts share: text, time stamps, and the list of what was not taken."""

import codecs
import re
from collections import Counter
from typing import Any, Literal

from ... import limits
from ...errors import InvalidSample, TooLarge, quote
from ...pipeline.samples import parse_time
from ...pipeline.time_grid import MICRO

Reason = Literal["unknown", "late", "future", "invalid"]

_LISTED = 100
_LONGEST_TIME = 64  # characters
_LAST_SECOND = 253_402_300_799  # of the year 9999
_NUMBER = re.compile(r"\d{1,19}(\.\d{1,9})?", re.ASCII)


class Rejections:
    """Counts every item that was not taken, and lists the first of each kind."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._listed: dict[tuple[str, str], dict[str, Any]] = {}

    def add(self, reason: Reason, item: str, message: str) -> None:
        self.counts[reason] += 1
        if entry := self._listed.get((reason, item)):
            entry["count"] += 1
        elif len(self._listed) < _LISTED:
            # A lone surrogate would make the reply unwritable.
            shown = item[:200].encode(errors="replace").decode()
            self._listed[reason, item] = {"item": shown, "reason": reason, "message": message, "count": 1}

    def to_json(self) -> dict[str, Any]:
        return {"rejected": self.counts.total(), "rejections": list(self._listed.values())}


def decode_text(body: bytes) -> str:
    """UTF-8, unless a byte-order mark says UTF-16; what is neither is taken as Windows writes it."""
    if body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return body.decode("utf-16", errors="replace")
    try:
        return body.decode("utf-8-sig")
    except UnicodeDecodeError:
        return body.decode("cp1252", errors="replace")


def refuse_crowded(text: str) -> None:
    """Call it before parsing JSON: 16 MiB of empty objects would take 400 MB."""
    if text.count("{") + text.count("[") > limits.MESSAGE_BRACKETS:
        raise TooLarge(f"a body holds at most {limits.MESSAGE_BRACKETS} objects and lists; send it in parts")


def split_lines(text: str) -> list[str]:
    if text.count("\n", 0, -1) >= limits.MESSAGE_ITEMS:
        raise TooLarge(f"a body holds at most {limits.MESSAGE_ITEMS} lines; send it in parts")
    return text.removesuffix("\n").split("\n")


def scalar_text(value: object) -> str:
    """A name or number as text. A list or an object is no name, and may be too deep to write out."""
    return quote(value) if isinstance(value, list | dict) else str(value)


def read_stamp(value: object) -> int:
    """A time by the rules of a sample's `t`; a number may also come as text. Raises `ValueError`."""
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        value = float(value) if "." in value else int(value)
    try:
        # One time may stand for every value of a body, so an overlong one must cost nothing.
        seconds = None if isinstance(value, str) and len(value) > _LONGEST_TIME else parse_time(value)[1]
    except InvalidSample:
        seconds = None
    if seconds is None or not 0 <= seconds <= _LAST_SECOND:
        raise ValueError(f"expected an ISO 8601 or epoch time from 1970 on, got {quote(value)}")
    return round(seconds * MICRO)


def is_future(stamp: int, now: float) -> bool:
    return stamp > (now + limits.SECONDS_AHEAD) * MICRO


FUTURE = (
    f"its time is more than {limits.SECONDS_AHEAD // 60} minutes ahead of the server's clock; "
    "check the sender's clock and time zone"
)
