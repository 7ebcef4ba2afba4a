"""An event as one line of syslog (RFC 5424) whose message is CEF."""

import re
import socket
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from typing import Any

from ..pipeline.samples import parse_time
from ..timestamps import FIRST_DATE

_LOCAL0 = 16
_WARNING, _NOTICE = 4, 5
_LONGEST_LINE = 2048
"""Bytes. RFC 5424 asks every receiver to take so many."""
_VALUE_LIMITS = range(512, 63, -32)
"""Bytes before escaping. The first with which the line fits is taken, and any line fits with the last."""
_LONGEST_LIST = 160  # Bytes.

_CONTROL = re.compile(r"[\x00-\x09\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028\u2029]")
_IN_VALUE = str.maketrans({"\\": "\\\\", "=": "\\=", "\n": "\\n", "\r": "\\r"})
_NAMES = {
    "raised": "Alarm raised",
    "cause_changed": "Alarm has another cause",
    "commented": "Comment on an alarm",
    "out_of_service": "Taken out of service",
    "in_service": "Back in service",
}


def syslog_line(event: dict[str, Any]) -> bytes:
    """No user's text goes into either header, so only the values need escaping."""
    kind, alarm = event["type"], event["alarm"] or {}
    urgent = kind in ("raised", "cause_changed", "unshelved") and alarm["state"] == "unacknowledged"
    host, release = _identity()
    priority = 8 * _LOCAL0 + (_WARNING if urgent else _NOTICE)
    severity = 8 if urgent else 5 if kind in ("shelved", "out_of_service") else 3
    headers = (
        f"<{priority}>1 {event['time']} {host} loopwarden - {kind} - "
        f"CEF:0|Loopwarden|Loopwarden|{release}|{kind}|{_NAMES.get(kind, f'Alarm {kind}')}|{severity}|"
    )
    pairs = _extension(event, alarm).items()
    for longest in _VALUE_LIMITS:
        line = (headers + " ".join(f"{key}={_value(value, longest)}" for key, value in pairs)).encode()
        if len(line) <= _LONGEST_LINE:
            break
    return line


def _extension(event: dict[str, Any], alarm: dict[str, Any]) -> dict[str, object]:
    pairs: dict[str, object] = {"externalId": event["id"], "rt": _epoch_milliseconds(event["time"])}
    for key, label, value in (
        ("cs1", "plant", event["plant"]),
        ("cs2", "alarm", alarm.get("id")),
        ("cs3", "cause", alarm.get("cause")),
        ("cs4", "state", alarm.get("state")),
        ("cs5", "techniques", ",".join(alarm.get("techniques", ())) or None),
        ("cs6", "sensor", event["sensor"]),
        ("cn1", "onset", alarm.get("onset")),
        ("cfp1", "size", alarm.get("size")),
        ("cfp2", "duration", alarm.get("duration")),
        ("flexString1", "suspects", _listed(suspect["name"] for suspect in alarm.get("suspects") or ())),
        ("flexString2", "unfamiliar", _listed(alarm.get("unfamiliar") or ())),
    ):
        if value is not None:
            pairs |= {f"{key}Label": label, key: value}
    rest: dict[str, object] = {
        "start": _epoch_milliseconds(alarm.get("first_t")),
        "end": _epoch_milliseconds(alarm.get("last_t")),
    }
    rest |= {"cat": _listed(symptom["text"] for symptom in alarm.get("symptoms") or ())}
    rest |= {"reason": alarm.get("end_reason"), "suser": event["by"], "msg": event["comment"]}
    return pairs | {key: value for key, value in rest.items() if value is not None}


def _epoch_milliseconds(t: str | float | None) -> int | None:
    """None if there is no time, or if it is relative."""
    seconds = parse_time(t)[1]
    return None if seconds is None or seconds < FIRST_DATE else round(seconds * 1000)


def _listed(names: Iterable[str]) -> str | None:
    """As many whole names as fit, and at least the start of the first."""
    text = ",".join(names).encode()
    if len(text) > _LONGEST_LIST:
        text = text[: _LONGEST_LIST + 1].rsplit(b",", 1)[0]
    return text.decode(errors="ignore") or None


def _value(value: object, longest: int) -> str:
    text = str(value).encode()[:longest].decode(errors="ignore")
    return _CONTROL.sub(" ", text).translate(_IN_VALUE)


@cache
def _identity() -> tuple[str, str]:
    return re.sub(r"[^!-~]", "", socket.gethostname())[:255] or "-", version("loopwarden")
