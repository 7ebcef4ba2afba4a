"""Turns what a caller holds, NumPy arrays included, into the JSON that the server takes."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import orjson

from .errors import ClientError


def encode_plant(document: Mapping[str, Any]) -> bytes:
    try:
        return orjson.dumps(document, default=_plain)
    except TypeError as error:
        raise ClientError("invalid_plant", f"the plant cannot be written as JSON: {_why(error)}") from error


def encode_sample(sample: object, index: int | None = None) -> bytes:
    """NaN becomes null, which is a missing reading or a held command, as in the estimators' arrays."""

    def refusal(message: str) -> ClientError:
        k = sample.get("k") if isinstance(sample, Mapping) else None
        return ClientError("invalid_sample", message, k if isinstance(k, int) else None, index=index)

    if not isinstance(sample, Mapping):
        raise refusal(f"a sample is a dict such as {{'y': [...]}}, got a {type(sample).__name__}")
    fields = {key: value for key, value in sample.items() if value is not None and key != "truth"}
    try:
        encoded = orjson.dumps(fields, default=_plain)
    except TypeError as error:
        raise refusal(f"the sample cannot be written as JSON: {_why(error)}") from error
    if b"null" in encoded:
        # orjson writes infinity as null too, and a step or a time must not vanish that way.
        for key, value in fields.items():
            if _is_infinite(value) or (key in ("k", "t") and value != value):
                raise refusal(f"{key}: expected finite numbers")
    return encoded


def is_placed(sample: object) -> bool:
    """Whether it has a `k` or a `t`, by which the server recognises a repeat."""
    return isinstance(sample, Mapping) and not (sample.get("k") is None and sample.get("t") is None)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, datetime):
        return value.isoformat()
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"it holds a {type(value).__name__}")


def _why(error: TypeError) -> str:
    return str(error.__cause__ or error)


def _is_infinite(value: Any) -> bool:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return any(map(_is_infinite, value))
    return isinstance(value, float) and math.isinf(value)
