"""Reads the options that limit a server's history."""

import math
import re

import typer

UNLIMITED = "unlimited"

_SIZE = re.compile(r"(\d{1,15}(?:\.\d+)?) ?([MGT])(i?)B?", re.IGNORECASE)


def days(text: str, option: str) -> float | None:
    if text.lower() == UNLIMITED:
        return None
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    # Elsewhere 0 often means no limit; here it would remove everything.
    if not 0 < value < math.inf:
        raise typer.BadParameter(f"expected days above 0, or {UNLIMITED}; got {text!r}", param_hint=option)
    return value


def size(text: str, option: str) -> int | None:
    if text.lower() == UNLIMITED:
        return None
    if match := _SIZE.fullmatch(text.strip()):
        number, prefix, binary = match.groups()
        value: float = float(number) * (1024 if binary else 1000) ** (2 + "MGT".index(prefix.upper()))
        if value >= 1e6:
            return round(value)
    raise typer.BadParameter(
        f"expected 1MB or more, such as 500MB, 10GB or 2TiB, or {UNLIMITED}; got {text!r}", param_hint=option
    )
