"""Validation for plant files, estimator settings and scenarios: strict keys and plain errors."""

import math
from difflib import get_close_matches
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, WithJsonSchema, model_validator

from ..errors import DocumentError

_NUMBER = {"type": "number"}
_LIST = {"type": "array", "items": _NUMBER}
_ROWS = {"type": "array", "items": _LIST}

# Their shapes depend on the plant, so `matrices` checks them.
NumberOrVector = Annotated[Any, WithJsonSchema({"anyOf": [_NUMBER, _LIST]})]
Vector = Annotated[Any, WithJsonSchema(_LIST)]
Matrix = Annotated[Any, WithJsonSchema(_ROWS)]
Covariance = Annotated[Any, WithJsonSchema({"anyOf": [_NUMBER, _LIST, _ROWS]})]
Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
Name = Annotated[str, Field(min_length=1, max_length=200)]

_EXPECTED = {
    "bool_type": "true or false",
    "dict_type": "a mapping of keys to values",
    "finite_number": "a finite number",
    "float_type": "a number",
    "greater_than": "a number above {gt:g}",
    "greater_than_equal": "a number of at least {ge:g}",
    "int_type": "a whole number",
    "less_than": "a number below {lt:g}",
    "less_than_equal": "a number of at most {le:g}",
    "list_type": "a list",
    "literal_error": "{expected}",
    "model_type": "a mapping of keys to values",
    "string_too_long": "at most {max_length} characters",
    "string_too_short": "a name",
    "string_type": "text",
    "too_long": "at most {max_length} entries",
    "too_short": "at least {min_length} entry",
}
_ERRORS_SHOWN = 5


class Section(BaseModel):
    """A mapping in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, value: object) -> object:
        if isinstance(value, dict) and cls.model_config["extra"] == "forbid":
            known = list(cls.model_fields)
            for key in value:
                if key not in known:
                    close = [name for name in known if name.lower() == str(key).lower()]
                    close = close or get_close_matches(str(key), known, n=1)
                    hint = f"did you mean {close[0]!r}?" if close else f"expected one of {', '.join(known)}"
                    raise ValueError(f"unknown key {describe(key)}; {hint}")
        return value


SectionT = TypeVar("SectionT", bound=Section)


def validate(section: type[SectionT], document: object, under: str = "") -> SectionT:
    try:
        return section.model_validate(document)
    except ValidationError as error:
        sentences = []
        for fault in error.errors()[:_ERRORS_SHOWN]:
            parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
            key = (under + "".join(parts)).lstrip(".")
            if fault["type"] == "missing":
                problem = "this key is required, and is missing"
            elif fault["type"] == "value_error":
                problem = str(fault["ctx"]["error"])
            elif fault["type"] in _EXPECTED:
                expected = _EXPECTED[fault["type"]].format(**fault.get("ctx", {}))
                problem = f"expected {expected}, got {describe(fault['input'])}"
            else:
                problem = f"{fault['msg']}, got {describe(fault['input'])}"
            sentences.append(f"{key}: {problem}" if key else problem)
        raise DocumentError("; ".join(sentences)) from None


def describe(value: object) -> str:
    """A value as an error message quotes it: short, and on one line."""
    if value is None:
        return "nothing"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return f"a list of {len(value)}"
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, float) and not math.isfinite(value):
        return "a value that is not finite"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
