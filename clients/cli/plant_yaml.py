"""Writes a fitted plant as a YAML file that people can read."""

import json
from typing import Any

_NOTES = {
    "states": "# The readings less y0 and D (u - u0); then, with +, what carries the past forward.",
    "estimator": "# A term is [signal, first lag, last lag, weight]. For other limits, run fit again.",
}


def plant_yaml(document: dict[str, Any], heading: str) -> str:
    """The short sections come first. Every name is quoted, so it stays text whatever it holds."""
    lines = [f"# {_flow(heading)[1:-1]}"]
    for key in sorted(document, key=lambda key: (key == "model", key == "estimator")):
        lines += [_NOTES[key]] if key in _NOTES else []
        lines += _entry(key, document[key], "")
    return "\n".join(lines) + "\n"


def _entry(key: str, value: object, indent: str) -> list[str]:
    if isinstance(value, dict) and not indent:
        return [f"{key}:", *(line for name, item in value.items() for line in _entry(name, item, "  "))]
    if isinstance(value, list) and any(isinstance(item, list | dict) for item in value):
        return [f"{indent}{key}:", *(f"{indent}  - {_flow(item)}" for item in value)]
    return [f"{indent}{key}: {value if key in ('kind', 'time') else _flow(value)}"]


def _flow(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text.replace("e", ".0e") if "e" in text and "." not in text else text  # For YAML 1.1 readers.
    return json.dumps(value, ensure_ascii=isinstance(value, str) and not value.isprintable())
