"""Reads YAML 1.2 and JSON into plain data."""

import codecs
import json
import re
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ..errors import DocumentError

LARGEST_DEPTH = 32
LARGEST_SIZE = 2_000_000  # values, with aliases expanded
LARGEST_TEXT = 4_000_000  # characters in keys and strings, with aliases expanded
MOST_CONTAINERS = 100_000  # lists and mappings, as written
LARGEST_MAPPING = 1000  # keys
LARGEST_YAML = 300_000  # keys and values as written; each takes some 400 bytes while it is read

_CORE_TAGS = [f"tag:yaml.org,2002:{name}" for name in ("null", "bool", "int", "float", "str", "seq", "map")]
_MEASURED = (str, dict, list)
_SURROGATE = re.compile("[\ud800-\udfff]")


class _Loader(yaml.SafeLoader):
    """The core schema of YAML 1.2: `1e-5` is a number, `on` is a name, and a key appears once."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012
    # Others, such as !!pairs, make containers in which aliases would go uncounted.
    yaml_constructors = {tag: yaml.SafeLoader.yaml_constructors[tag] for tag in [*_CORE_TAGS, None]}  # noqa: RUF012

    def __init__(self, text: str) -> None:
        super().__init__("")
        # libyaml parses many times faster, but its composer has no bound on depth, so only its events serve.
        parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)(text)
        for name in ("check_event", "peek_event", "get_event"):
            setattr(self, name, getattr(parser, name))
        self._depth = self._nodes = 0

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        self._nodes += 1
        if self._nodes > LARGEST_YAML:
            raise DocumentError(f"holds more than {LARGEST_YAML:,} values, the limit for YAML; send JSON")
        if self._depth > LARGEST_DEPTH:
            raise DocumentError(f"nested more than {LARGEST_DEPTH} deep")
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        if not isinstance(node, yaml.MappingNode):
            raise DocumentError(f"line {node.start_mark.line + 1}: expected a mapping")
        mapping: dict[Hashable, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise DocumentError(f"line {line}: expected a name as the key, got a list or mapping")
            if key.value in mapping:
                raise DocumentError(f"line {line}: the key {key.value[:200]!r} appears twice")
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
        raise DocumentError(f"{place}not valid YAML or JSON: {str(error.problem)[:200]}") from error
    except RecursionError as error:
        raise DocumentError(f"nested more than {LARGEST_DEPTH} deep") from error
    except DocumentError:
        raise
    except (yaml.YAMLError, ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise DocumentError(f"not valid YAML or JSON: {str(error).splitlines()[0][:200]}") from error
    _measure(document, 0, {})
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
            raise DocumentError(f"the key {key[:200]!r} appears twice")
        mapping[key] = value
    return mapping


class _Extent(NamedTuple):
    values: int = 0
    characters: int = 0
    height: int = 0


def _measure(value: object, depth: int, known: dict[int, _Extent]) -> _Extent:
    """A few lines of aliases can stand for a document without end, so what they name is measured once."""
    if isinstance(value, str):
        if not value.isascii() and _SURROGATE.search(value):
            raise DocumentError(f"the text {value[:60]!r} holds half of a surrogate pair")
        return _Extent(characters=len(value))
    if not isinstance(value, dict | list):
        return _Extent()
    extent = known.get(id(value))
    if depth + (extent.height if extent else 1) > LARGEST_DEPTH:
        raise DocumentError(f"nested more than {LARGEST_DEPTH} deep")
    if extent:
        return extent
    if isinstance(value, dict) and len(value) > LARGEST_MAPPING:
        raise DocumentError(f"a mapping holds more than {LARGEST_MAPPING:,} keys")
    values, characters, height = len(value), 0, 0
    for item in [*value, *value.values()] if isinstance(value, dict) else value:
        if isinstance(item, _MEASURED):
            inner = _measure(item, depth + 1, known)
            values, characters = values + inner.values, characters + inner.characters
            height = max(height, inner.height)
        if values > LARGEST_SIZE:
            raise DocumentError(f"holds more than {LARGEST_SIZE:,} values")
        if characters > LARGEST_TEXT:
            raise DocumentError(f"holds more than {LARGEST_TEXT:,} characters of text")
    if len(known) >= MOST_CONTAINERS:
        raise DocumentError(f"holds more than {MOST_CONTAINERS:,} lists and mappings")
    extent = known[id(value)] = _Extent(values, characters, height + 1)
    return extent
