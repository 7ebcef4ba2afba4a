"""Finds the readings that a log marks as bad, and the quality codes that its vendor uses."""

import re
from collections import Counter

from ...service.pipeline.quality import is_good, is_opc_good, parse_code
from .cells import MISSING
from .errors import quoted
from .names import folded
from .rows import Rows

# What historians and spreadsheets write in place of a value.
_BAD_VALUE = re.compile(
    r"(bad|uncertain)([ _:(-].*|[a-z]*)|\[-\d+\].*|#[a-z/0]+[!?]|#nv|[-?*#–—]+|i/o timeout"
    r"|no (data|sample|result|value)|calc (failed|off)"
    r"|shutdown|comm(unication)? ?fail(ure)?|scan (off|timeout)|pt created|configure|intf shut"
    r"|(over|under) ?range|out of serv(ice)?|not connect(ed)?|arc off-line|unit down|invalid( data)?|error"
    r"|failed|timeout|offline|stale|missing|\(null\)"
)


def is_bad_word(text: str) -> bool:
    return _BAD_VALUE.fullmatch(text.strip().lower()) is not None


def shows_quality(rows: Rows, column: int) -> bool:
    """Whether a column with a name like `Status` qualities readings, and is not a signal of the process."""
    words = {cells[column].strip().lower() for _, cells in rows.body.head if column < len(cells)}
    return any(word.startswith(("good", "bad")) for word in words) or (
        "192" in words and sum(word.isdecimal() for word in words) >= len(words) - 2 and len(words) < 12
    )


class QualityColumn:
    """One column of quality words or codes. Vendors disagree on whether 0 or 1 is good."""

    def __init__(self, rows: Rows, column: int, stated: str | None) -> None:
        self._column = column
        self._rows = rows
        self._stated = stated and stated.strip().lower()
        self._good_code = None if stated else self._find_good_code()
        self._known: dict[str, bool] = {}

    def bad_quality(self, cells: list[str], line: int) -> str | None:
        """The row's quality, if it is bad."""
        text = cells[self._column]
        if (good := self._known.get(text)) is None:
            good = self._judge(text.strip().lower(), line)
            if len(self._known) < 1000:
                self._known[text] = good
        return None if good else text

    def _judge(self, word: str, line: int) -> bool:
        if word in MISSING:
            return True
        if self._stated:
            code = parse_code(word)
            return word == self._stated or (code is not None and code == parse_code(self._stated))
        good = is_good(word, self._good_code)
        if good is not None or is_bad_word(word):
            return bool(good)
        problem = f"expected a quality such as Good, Bad or 192, got {quoted(word)}"
        raise self._rows.error(f"{problem}; name the good one with --good-quality", line, self._column)

    def _find_good_code(self) -> int | None:
        """The code that this log's vendor uses for a good value, or None where the usual codes apply."""
        names = [folded(name) for name in self._rows.names]
        name = names[self._column]
        if "opc" in name:
            return None
        if name.endswith("validity"):
            return 1
        lines: dict[int, int] = {}
        for count, (line, cells) in enumerate(self._rows.body.ahead()):
            code = parse_code(cells[self._column].strip().lower()) if self._column < len(cells) else None
            if code is not None:
                if is_opc_good(code):
                    return None
                if len(lines) < 100:
                    lines.setdefault(code, line)
            elif not lines and count >= len(self._rows.body.head):
                break
        is_wonderware = "qualitydetail" in names or "vvalue" in names or {"datetime", "tagname"} <= set(names)
        if is_wonderware or max(lines, default=0) >= 0x40000000:  # the latter are OPC UA's
            return 0
        if len(lines) < 2 and set(lines) <= {0, 1}:
            return min(lines, default=None)
        codes = ", ".join(map(str, sorted(lines)[:6]))
        problem = f"the log does not show which of the quality codes {codes} is good"
        raise self._rows.error(f"{problem}; name it with --good-quality", max(lines.values()), self._column)


class BadValues:
    """Counts the values that were taken as missing because the log marks them."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}

    def add(self, signal: str, reason: str, line: int) -> None:
        self._counts[signal] += 1
        if signal not in self._first:
            self._first[signal] = f"{reason} on line {line}"

    def clear(self) -> None:
        self._counts.clear()

    def notes(self) -> list[str]:
        if not (total := self._counts.total()):
            return []
        parts = [
            f"{count:,} of {quoted(signal)} ({'first ' if count > 1 else ''}{self._first[signal]})"
            for signal, count in self._counts.most_common(5)
        ]
        more = ", and more" if len(self._counts) > len(parts) else ""
        what = "1 bad value was" if total == 1 else f"{total:,} bad values were"
        return [f"{what} taken as missing: {', '.join(parts)}{more}"]
