"""Generated values through each format of tags and alerts, and arbitrary bodies against their readers."""

import json
import math
import re
from datetime import UTC, datetime, timedelta, timezone

import orjson
from hypothesis import example, given
from hypothesis import strategies as st

from loopwarden.service.errors import InvalidRequest
from loopwarden.service.ingest.formats.gateway_json import Value, read_values
from loopwarden.service.ingest.ids.alerts import Alert, read_alerts
from support.generated import mutated

NOW = 1_800_000_000
EPOCH = datetime.fromtimestamp(0, UTC)

# The prefix keeps a name from being a word of the formats, such as `t` or `values`.
names = st.text(st.characters(exclude_categories=["C", "Zl", "Zp"]) | st.sampled_from(' ,="\\'), max_size=8)
names = names.map("T{}".format)
stamps = st.integers(10**12, NOW * 1000).map(lambda milliseconds: milliseconds * 1000)
values = st.lists(st.builds(Value, names, stamps, st.floats(-1e100, 1e100)), min_size=1, max_size=5)
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])


def iso(stamp, hours=0):
    return (EPOCH + timedelta(microseconds=stamp)).astimezone(timezone(timedelta(hours=hours))).isoformat()


def metric(value):
    return {"name": "m", "tags": {"host": "h"}, "fields": {value.tag: value.number}, "timestamp": value.stamp}


def line(value):
    key = re.sub(r"([ ,=\\])", r"\\\1", value.tag)
    return f"m,host=h {key}={value.number!r} {value.stamp * 1000}"


TAG_FORMATS = {
    "flat": lambda sent: json.dumps([{"t": iso(v.stamp, -7), v.tag: v.number} for v in sent]),
    "nested": lambda sent: json.dumps([{v.tag: {"value": str(v.number), "ts": v.stamp / 1e6}} for v in sent]),
    "kepware": lambda sent: json.dumps(
        {"values": [{"id": v.tag, "v": v.number, "q": True, "t": v.stamp // 1000} for v in sent]}
    ),
    "node-red": lambda sent: json.dumps([{"topic": v.tag, "payload": v.number, "ts": v.stamp} for v in sent]),
    "telegraf": lambda sent: "\n".join(json.dumps(metric(v), ensure_ascii=False) for v in sent),
    "telegraf batch": lambda sent: json.dumps({"metrics": [metric(v) for v in sent]}),
    "line protocol": lambda sent: "\r\n".join(map(line, sent)),
}


@given(values, encodings)
def test_values_come_back_from_every_format(sent, encoding):
    for name, write in TAG_FORMATS.items():
        got, rejections = read_values(write(sent).encode(encoding), {v.tag: v.tag for v in sent}, (), NOW)
        assert (got, rejections.to_json()["rejections"]) == (sent, []), name


def pairs(strategy):
    return st.lists(strategy, min_size=2, max_size=2)


alerts = st.builds(
    Alert, stamps, pairs(st.ip_addresses()), pairs(st.integers(0, 65535)), st.tuples(names).map(list)
)
ZEEK = ["ts", "note", "id.orig_h", "id.resp_h", "id.orig_p", "id.resp_p"]


def zeek(alert):
    return [alert.stamp / 1e6, *alert.signatures, *map(str, alert.addresses), *alert.ports]


def eve(alert):
    ends = dict(zip(["src_ip", "dest_ip", "src_port", "dest_port"], zeek(alert)[2:], strict=True))
    time = iso(alert.stamp, 2).replace("+02:00", "+0200")
    return {"event_type": "alert", "timestamp": time, "alert": {"signature": alert.signatures[0]}, **ends}


ALERT_FORMATS = {
    "eve": lambda sent: "\n".join(json.dumps(eve(alert), ensure_ascii=False) for alert in sent),
    "eve list": lambda sent: json.dumps([{"event_type": "flow"}, *map(eve, sent)], indent=1),
    "zeek json": lambda sent: "\r\n".join(json.dumps(dict(zip(ZEEK, zeek(a), strict=True))) for a in sent),
    "zeek": lambda sent: "".join(
        "\t".join(map(str, row)) + "\n" for row in [["#fields", *ZEEK], *map(zeek, sent)]
    ),
}


@given(st.lists(alerts, min_size=1, max_size=4), encodings)
def test_alerts_come_back_from_every_format(sent, encoding):
    for name, write in ALERT_FORMATS.items():
        got, rejections = read_alerts(write(sent).encode(encoding), NOW)
        assert (got, rejections.to_json()["rejections"]) == (sent, []), name


WORDS = [
    "t",
    "ts",
    "timestamp",
    "values",
    "metrics",
    "fields",
    "tags",
    "name",
    "id",
    "v",
    "q",
    "value",
    "level",
]
WORDS += [
    "payload",
    "topic",
    "Quality",
    "flag",
    "event_type",
    "alert",
    "note",
    "signature",
    "src",
    "p",
    "\ud800",
]
words = st.sampled_from(WORDS)
documents = st.recursive(
    st.none() | st.booleans() | st.floats() | st.sampled_from([NOW, 0, 1, -1, 10**400]) | words | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=5),
    max_leaves=12,
)
_VALUES = [Value("level", NOW * 10**6, 1.5), Value("flag", NOW * 10**6, 1.0)]
_ALERTS = [Alert(NOW * 10**6, ["10.0.0.1", "::1"], [1, 502], ["Write"])] * 2
_SOUND = [write(_VALUES) for write in TAG_FORMATS.values()] + [
    write(_ALERTS) for write in ALERT_FORMATS.values()
]
bodies = st.one_of(
    st.binary(),
    documents.map(lambda document: json.dumps(document).encode()),
    mutated(st.sampled_from(_SOUND).map(str.encode)),
)


def outcome(read, *arguments):
    """What was read. Whatever the reply is, it can be written."""
    try:
        items, rejections = read(*arguments)
    except InvalidRequest as error:
        items, rejections = [], error
    orjson.dumps(rejections.to_json())
    return items


@given(bodies)
@example(b'{"name": ' + b"[" * 900 + b"]" * 900 + b', "note": "a", "fields": {"level": 1}}')
def test_any_body_gives_sound_items_or_a_documented_error(body):
    for value in outcome(read_values, body, {"level": "level", "flag": "flag"}, ["flag"], NOW):
        assert 0 <= value.stamp <= (NOW + 900) * 10**6
        assert value.number is None or math.isfinite(value.number)
        assert value.tag == "level" or value.number in (None, 0, 1)
    for alert in outcome(read_alerts, body, NOW):
        assert 0 <= alert.stamp <= (NOW + 900) * 10**6
