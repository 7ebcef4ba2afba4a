"""Reads the bodies that gateways send into values of a plant's tags. The content tells the format."""

import json
import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from ....estimators.core.limits import LARGEST_VALUE
from ... import limits
from ...errors import InvalidRequest, TooLarge, quote
from ...pipeline.quality import is_good
from ...pipeline.time_grid import MICRO
from .common import (
    FUTURE,
    Rejections,
    decode_text,
    is_future,
    read_stamp,
    refuse_crowded,
    scalar_text,
    split_lines,
)
from .line_protocol import parse_line

_EXPECTED = "expected Kepware or Telegraf JSON, Influx line protocol, or an object of tag values"
_TIME_KEYS = ("t", "timestamp", "time", "ts")
_WORDS = {"true": 1.0, "false": 0.0, "": math.nan}
_DEEPEST = 4
_LONGEST_NAME = 200  # As in a plant file.


class Value(NamedTuple):
    tag: str
    stamp: int
    number: float | None
    """None where the sender marks it as bad."""


def read_values(
    body: bytes, tags: Mapping[str, str], flags: Collection[str], now: float
) -> tuple[list[Value], Rejections]:
    """`tags` leads from each name that a sender may use to its tag. A value without a time gets `now`.

    Only a body of which nothing can be read raises `InvalidRequest`.
    """
    reader = _Reader(tags, flags, now)
    text = decode_text(body).strip()
    if text.startswith(("{", "[")):
        refuse_crowded(text)
        for document in _documents(text):
            reader.document(document, None, 0)
    else:
        reader.lines(text)
    return reader.values, reader.rejections


def _documents(text: str) -> Iterable[Any]:
    """One JSON document, or several in a row, as Telegraf sends them outside its batch format."""
    decoder, space, at = json.JSONDecoder(), re.compile(r"\s*"), 0
    while at < len(text):
        try:
            document, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise InvalidRequest(
                f"{_EXPECTED}: {error.msg} (line {error.lineno}, column {error.colno})"
            ) from None
        except (ValueError, RecursionError):
            raise InvalidRequest(
                f"{_EXPECTED}: it is nested too deeply, or holds an overlong number"
            ) from None
        yield document
        at = blank.end() if (blank := space.match(text, at)) else at


class _Reader:
    def __init__(self, tags: Mapping[str, str], flags: Collection[str], now: float) -> None:
        self.values: list[Value] = []
        self.rejections = Rejections()
        self._tags, self._flags, self._now = tags, flags, now
        self._items = 0

    def lines(self, text: str) -> None:
        read = 0
        for number, line in enumerate(split_lines(text), start=1):
            if not (line := line.strip()) or line.startswith("#"):
                continue
            if len(line) > limits.LINE_CHARACTERS:
                raise TooLarge(f"line {number} is longer than {limits.LINE_CHARACTERS} characters")
            if metric := parse_line(line):
                self._metric(metric)
                read += 1
            else:
                self._invalid(f"line {number}", f"expected 'measurement field=value time', got {quote(line)}")
        if self.rejections.counts and not read:
            raise InvalidRequest(f"{_EXPECTED}, got {quote(text)}")

    def document(self, item: Any, time: object, depth: int) -> None:
        self._count()
        if isinstance(item, list) and depth < _DEEPEST:
            for entry in item:
                self.document(entry, time, depth + 1)
            return
        if not isinstance(item, dict) or depth > _DEEPEST:
            self._invalid("an entry", f"expected an object of tag values, got {quote(item)}")
            return
        time = _first(item, [key for key in _TIME_KEYS if key not in self._tags], time)
        if isinstance(inner := _first(item, ("values", "metrics")), list):
            self.document(inner, time, depth + 1)
        elif isinstance(item.get("fields"), dict):
            self._metric(item)
        elif isinstance(item.get("id"), str) and ("v" in item or "q" in item):
            self._add([item["id"]], item.get("v"), item.get("q"), _first(item, _TIME_KEYS, time))
        elif "payload" in item and "payload" not in self._tags:
            if isinstance(item["payload"], dict | list):
                self.document(item["payload"], time, depth + 1)
            else:
                self._add(
                    [scalar_text(item.get("topic", "payload"))], item["payload"], item.get("quality"), time
                )
        else:
            self._flat(item, time)

    def _flat(self, item: dict[str, Any], time: object) -> None:
        for name, value in item.items():
            if name in _TIME_KEYS and name not in self._tags:
                continue
            if isinstance(value, dict) and ("v" in value or "value" in value):
                quality = _first(value, ("q", "quality"))
                self._add([name], _first(value, ("v", "value")), quality, _first(value, _TIME_KEYS, time))
            else:
                self._add([name], value, None, time)

    def _metric(self, metric: dict[str, Any]) -> None:
        fields, labels, time = dict(metric["fields"]), metric.get("tags"), metric.get("timestamp")
        given = [*(labels.values() if isinstance(labels, dict) else ()), metric.get("name")][-32:]
        # Each is joined to every field. Cut to this length, an overlong one still matches no tag.
        sources = [scalar_text(source)[: _LONGEST_NAME + 1] for source in given]
        name = sources[-1]
        # Telegraf's OPC UA inputs add these two, and leave the value out where it is bad.
        quality = fields.pop("Quality", None)
        fields.pop("DataType", None)
        if not fields:
            self._add(sources, None, quality, time)
        for field, value in fields.items():
            names = [f"{source}.{field}" for source in sources]
            alone = sources if field == "value" or len(fields) == 1 else []
            self._add([*names, field, *alone], value, quality, time, shown=f"{name}.{field}")

    def _add(self, names: list[str], value: object, quality: object, time: object, shown: str = "") -> None:
        self._count()
        tag = next((self._tags[name] for name in names if name in self._tags), None)
        if tag is None:
            self.rejections.add("unknown", shown or names[0], "the plant has no signal with this tag or name")
            return
        try:
            stamp = round(self._now * MICRO) if time is None else read_stamp(time)
        except ValueError as error:
            self._invalid(tag, str(error))
            return
        if is_future(stamp, self._now):
            self.rejections.add("future", tag, FUTURE)
            return
        try:
            number = _number(value, tag in self._flags) if quality is None or is_good(quality) else None
        except ValueError as error:
            # The tag has changed, so its previous value must not be held.
            self._invalid(tag, f"{error}; it is taken as missing")
            number = None
        self.values.append(Value(tag, stamp, number))

    def _invalid(self, item: str, message: str) -> None:
        self._count()
        self.rejections.add("invalid", item, message)

    def _count(self) -> None:
        self._items += 1
        if self._items > limits.MESSAGE_ITEMS:
            raise TooLarge(
                f"a body holds at most {limits.MESSAGE_ITEMS} objects and values; send it in parts"
            )


def _first(item: dict[str, Any], keys: Iterable[str], default: object = None) -> Any:
    return next((item[key] for key in keys if item.get(key) is not None), default)


def _number(value: object, is_flag: bool) -> float | None:
    if value is None:
        return None
    try:
        if isinstance(value, str) and (word := value.strip().lower()) in _WORDS:
            number = _WORDS[word]
        else:
            number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"expected a number, got {quote(value)}") from None
    if math.isnan(number):
        return None
    if abs(number) > LARGEST_VALUE:
        raise ValueError(f"expected a finite number within ±{LARGEST_VALUE:g}")
    if is_flag and number not in (0, 1):
        raise ValueError(f"expected true, false, 1 or 0, got {quote(value)}")
    return number
