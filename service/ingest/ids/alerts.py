"""Reads Suricata's EVE log and Zeek's notice log, a line at a time."""

import ipaddress
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from ... import limits
from ...errors import InvalidRequest, TooLarge, quote
from ..formats.common import (
    FUTURE,
    Rejections,
    decode_text,
    is_future,
    read_stamp,
    refuse_crowded,
    scalar_text,
    split_lines,
)

Address = ipaddress.IPv4Address | ipaddress.IPv6Address

_EXPECTED = "expected a Suricata EVE event, or a Zeek notice as JSON or under its #fields line"


class Alert(NamedTuple):
    stamp: int
    addresses: list[Address]
    ports: list[int]
    signatures: list[str]


class AlertReader:
    """Remembers the `#fields` line of a Zeek log for the rows after it."""

    def __init__(self) -> None:
        self.header: str | None = None
        self._names: list[str] = []

    def line(self, line: str) -> Alert | None:
        """None for a line that is sound but no alert. Raises `ValueError`."""
        line = line.strip("\r\n \ufeff")
        if line.startswith("#fields\t"):
            self.header, self._names = line, line.split("\t")[1:]
        if not line.strip() or line.startswith("#"):
            return None
        if line.lstrip().startswith("{"):
            try:
                event = json.loads(line)
            except (ValueError, RecursionError):
                raise ValueError(f"expected a whole JSON object on the line, got {quote(line)}") from None
            return read_event(event)
        if self.header is None:
            raise ValueError(f"{_EXPECTED}, got {quote(line)}")
        if (count := line.count("\t") + 1) != len(self._names):
            raise ValueError(f"expected the {len(self._names)} columns of the #fields line, got {count}")
        return read_event(dict(zip(self._names, line.split("\t"), strict=True)))


def read_event(event: Any) -> Alert | None:
    if isinstance(event, dict) and "event_type" in event:
        if event["event_type"] != "alert":
            return None
        details = event["alert"] if isinstance(event.get("alert"), dict) else {}
        time, signatures = event.get("timestamp"), [details.get("signature_id"), details.get("signature")]
        hosts, ports = ["src_ip", "dest_ip"], ["src_port", "dest_port"]
    elif isinstance(event, dict) and "note" in event:
        time, signatures = event.get("ts"), [event["note"]]
        hosts, ports = ["id.orig_h", "id.resp_h", "src", "dst"], ["id.orig_p", "id.resp_p", "p"]
    else:
        raise ValueError(f"{_EXPECTED}; this has neither event_type nor note")
    alert = Alert(read_stamp(time), [], [], [scalar_text(name) for name in signatures if name is not None])
    # Either may be absent or "-": not every alert is about a connection.
    for key in hosts:
        with suppress(ValueError):
            alert.addresses.append(ipaddress.ip_address(scalar_text(event.get(key))))
    for key in ports:
        with suppress(ValueError):
            alert.ports.append(int(scalar_text(event.get(key)).removesuffix(".0")))
    return alert


def read_alerts(body: bytes, now: float) -> tuple[list[Alert], Rejections]:
    """The alerts in lines of either log, or in one JSON object or list. Raises if nothing can be read."""
    alerts, rejections, sound = [], Rejections(), False
    for place, outcome in _outcomes(decode_text(body)):
        if isinstance(outcome, ValueError):
            rejections.add("invalid", place, str(outcome))
            continue
        sound = True
        if outcome is not None and is_future(outcome.stamp, now):
            rejections.add("future", place, FUTURE)
        elif outcome is not None:
            alerts.append(outcome)
    if rejections.counts and not sound:
        first = rejections.to_json()["rejections"][0]
        raise InvalidRequest(f"{first['item']}: {first['message']}")
    return alerts, rejections


def _outcomes(text: str) -> Iterator[tuple[str, Alert | ValueError | None]]:
    entries: Iterable[Any]
    refuse_crowded(text)
    try:
        document = json.loads(text)
        entries, read, word = document if isinstance(document, list) else [document], read_event, "entry"
    except (ValueError, RecursionError):
        lines = split_lines(text.replace("\r\n", "\n").replace("\r", "\n"))
        entries, read, word = lines, AlertReader().line, "line"  # type: ignore[assignment]
    for number, entry in enumerate(entries, start=1):
        if number > limits.MESSAGE_ITEMS:
            raise TooLarge(f"a body holds at most {limits.MESSAGE_ITEMS} lines; send it in parts")
        if isinstance(entry, str) and not entry.strip():
            continue
        try:
            yield f"{word} {number}", read(entry)
        except ValueError as error:
            yield f"{word} {number}", error
