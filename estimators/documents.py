"""Reads YAML 1.2 and JSON into plain data."""

import codecs
import json
import re
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import yaml

from .errors import DocumentError

LARGEST_DEPTH = 32
LARGEST_SIZE = 2_000_000  # values, with aliases expanded


class _Loader(yaml.SafeLoader):
    """The core schema of YAML 1.2: `1e-5` is a number, `on` is a name, and a key appears once."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        if not isinstance(node, yaml.MappingNode):
            raise DocumentError(f"line {node.start_mark.line + 1}: expected a mapping")
        mapping: dict[Hashable, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise DocumentError(f"line {line}: expected a name as the key, got a list or mapping")
            if key.value in mapping:
                raise DocumentError(f"line {line}: the key {key.value!r} appears twice")
            mapping[key.value] = self.construct_object(value, deep=deep)
        return mapping


for _tag, _pattern, _first in (
    ("null", r"~|null|Null|NULL|", ["~", "n", "N", ""]),
    ("bool", r"true|True|TRUE|false|False|FALSE", list("tTfF")),
    ("int", r"[-+]?[0-9]+", list("-+0123456789")),
    (
        "float",
        r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)",
        list("-+.0123456789"),
    ),
):
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), _first)
# A leading zero does not mean octal.
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value))


def read_document(path: Path) -> object:
    try:
        return parse_document(path.read_bytes())
    except OSError as error:
        raise DocumentError(f"cannot be read: {error.strerror}") from error


def parse_document(content: bytes) -> object:
    text = _decode(content)
    try:
        try:
            document = json.loads(text, object_pairs_hook=_unique)
        except json.JSONDecodeError:
            document = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        raise DocumentError(f"{place}not valid YAML or JSON: {error.problem}") from error
    except RecursionError as error:
        raise DocumentError(f"nested more than {LARGEST_DEPTH} deep") from error
    except DocumentError:
        raise
    except (yaml.YAMLError, ValueError, TypeError, KeyError, AttributeError) as error:
        raise DocumentError(f"not valid YAML or JSON: {str(error).splitlines()[0]}") from error
    _check_size(document)
    return document


def _decode(content: bytes) -> str:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Damaged UTF-8 would pass for Windows-1252, with its other characters garbled.
    legacy = ["cp1252"] if content.decode("utf-8", "ignore").isascii() else []
    for encoding in ["utf-16"] if wide else ["utf-8-sig", *legacy]:
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise DocumentError("expected text in one encoding: UTF-8, UTF-16 or Windows-1252")


def _unique(pairs: Iterable[tuple[str, object]]) -> dict[str, object]:
    mapping: dict[str, object] = {}
    for key, value in pairs:
        if key in mapping:
            raise DocumentError(f"the key {key!r} appears twice")
        mapping[key] = value
    return mapping


def _check_size(document: object) -> None:
    """A few lines of aliases can stand for a document without end."""
    waiting, size = [(document, 0)], 0
    while waiting:
        value, depth = waiting.pop()
        if not isinstance(value, dict | list):
            continue
        size += len(value)
        if depth > LARGEST_DEPTH:
            raise DocumentError(f"nested more than {LARGEST_DEPTH} deep")
        if size > LARGEST_SIZE:
            raise DocumentError(f"holds more than {LARGEST_SIZE:,} values")
        waiting.extend((item, depth + 1) for item in (value.values() if isinstance(value, dict) else value))
