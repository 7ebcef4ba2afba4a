"""Files of records, as JSON Lines or CSV, that appear whole or not at all."""

import csv
import io
import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import orjson

from .errors import LogError

Record = dict[str, Any]
Flatten = Callable[[Record], Record]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def open_output(path: Path, flatten: Flatten, inputs: Iterable[Path]) -> Iterator[Callable[[Record], None]]:
    """Give a function that writes one record. `flatten` gives a record's cells for CSV, by name."""
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".jsonl", ".ndjson"):
        raise LogError(str(path), "expected a name that ends in .csv or .jsonl")
    with open_file(path, inputs) as stream:
        if suffix == ".csv":
            with io.TextIOWrapper(stream, "utf-8", newline="") as text:
                yield _csv_writer(text, flatten)
        else:
            yield _json_writer(stream)


@contextmanager
def open_file(path: Path, inputs: Iterable[Path]) -> Iterator[BinaryIO]:
    """The file takes its name only once the block has succeeded, and never that of an input."""
    if path.exists():
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise LogError(str(path), "this file is an input and would be overwritten; choose another name")
        if not path.is_file():
            raise LogError(str(path), "this exists and is not a plain file; choose another name")
    target = path.resolve()
    partial = target.with_name(f".loopwarden-{secrets.token_hex(6)}.partial")
    try:
        stream = partial.open("xb")
    except OSError as error:
        raise LogError(str(path), f"cannot write here: {error.strerror}") from None
    try:
        with stream:
            if target.exists():
                partial.chmod(target.stat().st_mode)
            yield stream
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def _json_writer(stream: BinaryIO) -> Callable[[Record], None]:
    def write(record: Record) -> None:
        stream.write(orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE))

    return write


def _csv_writer(text: io.TextIOWrapper, flatten: Flatten) -> Callable[[Record], None]:
    writer = csv.writer(text, lineterminator="\n")
    names: list[str] = []

    def write(record: Record) -> None:
        cells = flatten(record)
        if not names:
            names.extend(cells)
            writer.writerow(map(_cell, names))
        writer.writerow([_cell(cells.get(name)) for name in names])

    return write


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return int(value)
    # A spreadsheet would run such text as a formula; the apostrophe marks it as text.
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return "'" + value
    return value
