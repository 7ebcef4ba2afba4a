"""Reads a file of labels: which form it has, and what the words of a label column mean."""

import math
from array import array
from itertools import islice
from pathlib import Path

import numpy as np

from ...estimators.scoring import Attack
from ..logs.cells import MISSING, parse_number
from ..logs.errors import LogError, quoted
from ..logs.options import LogOptions
from ..logs.rows import folded
from ..logs.signals import read_signals
from ..logs.times import is_time_name
from ..replay.spacing import counted
from . import intervals
from .matching import Labelled, match
from .records import Records, open_records
from .results import Alarms
from .truth import Truth

_CAUSES = ("true_cause", "truth.cause")  # Here an empty cell means that there was no attack.
_EVIDENT = (
    *_CAUSES,
    "label",
    "labels",
    "attack",
    "is_attack",
    "att_flag",
    "normal/attack",
    "anomaly",
    "fault",
)
_NORMAL = frozenset({"0", "normal", "nominal", "benign", "ok", "none", "no attack"})
_NAMELESS = frozenset({"1", "attack", "anomaly", "fault"})
_UNLABELLED = "-999"  # BATADAL's word for it
_MOST_LABELS = 100


def read_truth(path: Path, alarms: Alarms, column: str | None, options: LogOptions) -> Truth:
    with open_records(path, [column] if column else [*_EVIDENT, *intervals.NAMES], options) as records:
        if column is None and (ends := intervals.find_ends(records)):
            return intervals.read_intervals(records, ends, alarms)
        at = _label_column(records, column)
        name = records.names[at]
        labelled = None if records.is_json or folded(name) in _CAUSES else _as_signal(path, name, options)
        labelled = labelled or _as_text(records, at, options)
    return _truth(labelled, name, alarms)


def _label_column(records: Records, column: str | None) -> int:
    if column is not None:
        if (at := records.find(column)) is None:
            raise LogError(records.source, f"no column is named {quoted(column)}; it has {records.listing()}")
        return at
    found = [at for at, name in enumerate(records.names) if folded(name) in _EVIDENT]
    if len(found) > 1:
        names = " and ".join(quoted(records.names[at]) for at in found)
        raise LogError(records.source, f"{names} could each be the labels; choose one with --column")
    if not found:
        problem = f"expected a column of labels, or intervals as `start` and `end`, got {records.listing()}"
        raise LogError(records.source, f"{problem}; name the column of labels with --column")
    return found[0]


def _as_signal(path: Path, name: str, options: LogOptions) -> Labelled | None:
    """Numbers and flags are read as `replay` reads a signal, in any layout. None if the column has words."""
    with open_records(path, [name], options) as records:
        at = records.names.index(name)
        words = {row.cells[at] for row in islice(records, 1, None)}
    if any(_word(word) not in MISSING and _number(word) is None for word in words):
        return None
    table = read_signals(path, lambda names: [name], options)
    values, codes = np.unique(table.values[:, 0], return_inverse=True)
    texts = ["" if math.isnan(value) else repr(value) for value in values.tolist()]
    return Labelled(str(path), table.k, table.seconds, codes, texts)


def _as_text(records: Records, at: int, options: LogOptions) -> Labelled:
    k = records.names.index("k") if "k" in records.names else None
    times = [name for name in records.names if name != "T" and is_time_name(folded(name))]
    t = records.find(*([options.time_column] if options.time_column else times))
    if options.time_column and t is None:
        raise LogError(records.source, f"no column is named {quoted(options.time_column)}")
    steps, seconds, codes = array("q"), array("d"), array("q")
    texts: dict[str, int] = {}
    for row in records:
        codes.append(texts.setdefault(row.cells[at].strip(), len(texts)))
        if k is not None:
            steps.append(records.step(row, k))
        if t is not None and (k is None or row.cells[t].strip()):
            seconds.append(records.seconds(row, t))
    if not codes:
        raise LogError(records.source, "the file has a header but no labels")
    return Labelled(
        records.source,
        np.asarray(steps) if steps else None,
        np.asarray(seconds) if len(seconds) == len(codes) else None,
        np.asarray(codes),
        list(texts),
    )


def _truth(labelled: Labelled, column: str, alarms: Alarms) -> Truth:
    """An attack is a run of rows with the same label."""
    words = [_word(text) for text in labelled.texts]
    _check(words, labelled, column)
    truth = Truth()
    codes = labelled.codes[match(labelled, alarms, truth)]
    unknown = np.array([word == _UNLABELLED or word in MISSING - _NORMAL for word in words])
    if (count := int(unknown[codes].sum())) and folded(column) not in _CAUSES:
        if count == len(codes):
            raise LogError(labelled.source, f"no row has a label in the column {quoted(column)}")
        truth.notes.append(
            f"{counted(count, 'sample')} had no label ({_UNLABELLED} or empty) and counted as attack-free, so "
            "an alarm in an attack that is not marked counts as false. Prefer a full list of intervals"
        )
    harmless = unknown | [word in _NORMAL for word in words]
    kinds = np.where(harmless, -1, [words.index(word) for word in words])[codes]
    if np.all(kinds >= 0):
        truth.notes.append(
            f"{quoted(column)} marks every sample as attacked; 0 or `normal` marks one that is not"
        )
    starts = np.flatnonzero(np.diff(kinds, prepend=-2)).tolist()
    for first, after in zip(starts, [*starts[1:], len(kinds)], strict=True):
        if (kind := kinds[first]) >= 0:
            truth.attacks.append(Attack(first, after - 1))
            text = labelled.texts[kind] if _number(words[kind]) is None else words[kind]
            truth.labels.append(None if words[kind] in _NAMELESS else text)
    return truth


def _check(words: list[str], labelled: Labelled, column: str) -> None:
    problem = f"got {len(words):,} different values" if len(words) > _MOST_LABELS else None
    for word in words:
        # -1 means an attack in some data sets and no attack in others.
        if (number := _number(word)) is not None and word != _UNLABELLED and (number < 0 or number % 1):
            problem = f"got {word}"
    if problem:
        expected = "expected 0 for no attack, and 1, a larger whole number or a name for one"
        raise LogError(labelled.source, f"{expected}, {problem}", column=quoted(column))


def _word(text: str) -> str:
    """One spelling for each label: 1.0, 1 and true are the same."""
    number = _number(text)
    return folded(text) if number is None else f"{number + 0.0:.15g}"


def _number(text: str) -> float | None:
    try:
        return parse_number(text.replace(",", "."), ".")
    except ValueError:
        return None
