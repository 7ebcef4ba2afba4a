"""Results as they are stored, and their lists as they are written in CSV."""

import re
from collections.abc import Sequence

import orjson

_RELEASED_END = re.compile(rb'"restarted":(?:true|false)(?=,"revision":\d+}$)')
_ADDED = b',"suspects":null,"unfamiliar":null,"expected":null,"expected_std":null,"symptoms":null'
_LONGEST_END = 60  # Bytes.


def with_current_keys(result: bytes) -> bytes:
    """A stored result, with `null` for the keys that version 0.1.0 lacked. Parsing it would be slow."""
    if (end := _RELEASED_END.search(result, max(len(result) - _LONGEST_END, 0))) is None:
        return result
    return result[: end.end()] + _ADDED + result[end.end() :]


def list_cell(values: Sequence[object] | None) -> str | None:
    """JSON, since a name may hold any separator.

    A semicolon is escaped: some spreadsheets start a cell there, which could make a formula of a name.
    """
    return orjson.dumps(values).decode().replace(";", "\\u003b") if values else None
