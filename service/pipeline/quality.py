"""The rule that tells a good reading from a bad one by its quality. Live tags and logs share it."""

import re

_BAD = re.compile(r"(bad|uncertain|error).*|false|questionable|doubtful")
_GOOD = re.compile(r"good.*|ok\b.*|true|valid|.*statusgood.*|.*\(0x0\)")
_CODE = re.compile(r"(\d{1,12})(?:[.,]0*)?(?:e\+?0+)?|(0x[\da-f]{1,8})")


def is_good(quality: object, good_code: int | None = None) -> bool | None:
    """Whether a quality word or code marks a good value; None if it is not known as either.

    The good codes are 1 and those of OPC DA, unless the source has its own `good_code`.
    """
    if isinstance(quality, str):
        word = quality[:200].strip().lower()
        if (quality := parse_code(word)) is None:
            return False if _BAD.fullmatch(word) else True if _GOOD.fullmatch(word) else None
    if not isinstance(quality, int | float):
        return None
    return quality == 1 or is_opc_good(quality) if good_code is None else quality == good_code


def is_opc_good(code: float) -> bool:
    return 192 <= code <= 255


def parse_code(word: str) -> int | None:
    """The number in lower-case text such as `192`, `192.0` or `0xc0`."""
    if not (match := _CODE.fullmatch(word)):
        return None
    return int(match[1]) if match[1] else int(match[2], 16)
