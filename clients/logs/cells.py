"""Parses the text of one cell. Each parser raises ValueError with what it expected and what it got."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation

from .errors import quoted

MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none"})
_FLAGS = {"true": True, "false": False, "yes": True, "no": False, "on": True, "off": False}
_FRACTION = re.compile(r"[-+−]?\d*([.,])\d+(?:[eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The mark of the first number that can be read in only one way. 1,234 could be either."""
    undecided = set()
    for cell in cells:
        if match := _FRACTION.fullmatch(cell.strip()):
            if not _THOUSANDS.fullmatch(match[0]):
                return match[1]
            undecided.add(match[1])
    # Spreadsheets separate with semicolons exactly where the comma is the decimal mark.
    return "," if delimiter == ";" and undecided == {","} else "."


def parse_number(text: str, mark: str) -> float | None:
    """A finite number, or None for a missing one. True and false count as 1 and 0."""
    word = text.strip().lower()
    if word in MISSING:
        return None
    other = "," if mark == "." else "."
    if other in word and _FRACTION.fullmatch(word):
        raise ValueError(
            f"expected a number with the decimal mark '{mark}', got {quoted(text)}; "
            f"if '{other}' is the decimal mark, pass --decimal '{other}'"
        )
    try:
        value = math.nan if "_" in word else float(word.replace(mark, ".").replace("−", "-"))
    except ValueError:
        value = float(_FLAGS.get(word, math.nan))
    if not math.isfinite(value):
        raise ValueError(f"expected a finite number or an empty cell, got {quoted(text)}")
    return value


def parse_flag(text: str, mark: str) -> bool | None:
    try:
        value = parse_number(text, mark)
    except ValueError:
        value = math.nan
    if value not in (None, 0, 1):
        raise ValueError(f"expected 0, 1, true, false or an empty cell, got {quoted(text)}")
    return None if value is None else bool(value)


def parse_step(text: str, mark: str) -> int | None:
    """A whole number, also as 12.0 or 1.2e+01, and exact beyond the 53 bits of a float."""
    word = text.strip().lower()
    if word in MISSING:
        return None
    try:
        value = Decimal(word.replace(mark, "."))
        if parse_number(text, mark) is not None and value == value.to_integral_value():
            return int(value)
    except (InvalidOperation, ValueError):
        pass
    raise ValueError(f"expected a whole number, got {quoted(text)}")
