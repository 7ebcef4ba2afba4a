"""Reads a file of labels: which form it has, and what the words of a label column mean."""

import math
from array import array
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...estimators.evaluation.detection_metrics import Attack
from ...service.errors import InvalidSample
from ...service.pipeline.samples import parse_time
from ..formatting import counted
from ..logs.cells import MISSING, parse_number
from ..logs.errors import LogError, listed, quoted
from ..logs.names import export_sources, folded
from ..logs.options import LogOptions
from ..logs.rows import VALUE
from ..logs.selection import Selection
from ..logs.signals import read_signals
from ..logs.spool import Cells, RowSpool
from ..logs.table import Table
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
        if export_sources(records.names, [column] if column else _EVIDENT, options.time_column):
            name, labelled = _from_export(path, column, options, alarms.period())
        else:
            name = _choose(records.names, column, records.source)
            labelled = _from_table(records, name, alarms.period())
    return _truth(labelled, name, alarms)


def _choose(names: list[str], column: str | None, source: str) -> str:
    wanted = _EVIDENT if column is None else (folded(column),)
    found = [column] if column in names else [name for name in names if folded(name) in wanted]
    if len(found) > 1:
        raise LogError(source, f"{listed(found)} could each be the labels; choose one with --column")
    if found:
        return found[0]
    if column is not None:
        raise LogError(source, f"no column is named {quoted(column)}; it has {listed(names)}")
    problem = f"expected a column of labels, or intervals as `start` and `end`, got {listed(names)}"
    raise LogError(source, f"{problem}; name the column of labels with --column")


def _from_export(
    path: Path, column: str | None, options: LogOptions, period: float | None
) -> tuple[str, Labelled]:
    """In an export by tag, the labels are one more tag."""
    table = read_signals(path, lambda tags: [_choose(tags, column, str(path))], options, period)
    values, codes = np.unique(table.values[:, 0], return_inverse=True)
    texts = ["" if math.isnan(value) else repr(value) for value in values.tolist()]
    return table.names[0], Labelled(str(path), table.k, table.seconds, codes, texts)


def _from_table(records: Records, name: str, period: float | None) -> Labelled:
    """Each label is replaced by a number, so that the rows are read exactly as `replay` read them."""
    rows, at = records.rows, records.names.index(name)
    texts = {"0": 0, "1": 1, "": 2}

    def numbered() -> Iterator[Cells]:
        for line, cells in rows.body:
            is_data = len(rows.names) == 1 or any(VALUE.match(cell.strip()) for cell in cells)
            if is_data and at < len(cells) and cells[at].strip() and not rows.is_comment_or_header(cells):
                cells[at] = str(texts.setdefault(cells[at].strip(), len(texts)))
            yield line, cells

    wanted = Selection([name], [], [], records.options.time_column, period)
    steps, seconds, codes = array("q"), array("d"), array("q")
    untimed = None
    for line, sample in Table(
        replace(rows, body=RowSpool(numbered(), records.stack)), wanted, records.options
    ):
        codes.append(texts[""] if sample["y"][0] is None else int(sample["y"][0]))
        try:
            if "k" in sample:
                steps.append(sample["k"])
            if (time := parse_time(sample.get("t"))[1]) is not None:
                seconds.append(time)
            else:
                untimed = untimed or line
        except (InvalidSample, OverflowError) as error:
            raise rows.error(error, line) from None
    if not codes:
        raise LogError(rows.source, "the file has a header but no labels")
    if untimed and seconds and len(steps) < len(codes):
        raise LogError(rows.source, "expected a time as in the other rows, got none", untimed)
    return Labelled(
        rows.source,
        np.asarray(steps) if len(steps) == len(codes) else None,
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
            f"{counted(count, 'sample')} had no label ({_UNLABELLED} or empty) and counted as attack-free, "
            "so an alarm in an unmarked attack counts as false. Prefer a full list of intervals"
        )
    harmless = unknown | [word in _NORMAL for word in words]
    kinds = np.where(harmless, -1, [words.index(word) for word in words])[codes]
    if np.all(kinds >= 0):
        truth.notes.append(f"{quoted(column)} marks every sample as attacked; 0 means no attack")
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
