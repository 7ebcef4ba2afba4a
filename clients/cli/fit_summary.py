"""What `fit` prints about the detector that it made."""

from collections.abc import Iterator
from pathlib import Path
from textwrap import wrap

from ...estimators.identification import Fit
from ...estimators.identification.summary import Trial
from ..formatting import aligned, printable
from ..report import fit_wording as wording

_WIDTH = 100


def print_summary(result: Fit, out: Path, report: Path | None) -> None:
    """The long table comes first, so that the conclusions stay on the screen."""
    trial, found = result.trial, result.false_alarms
    lines = [f"Fitted to {wording.facts(result)}.", ""]
    if trial is not None:
        lines += [*_wrapped(wording.legend(trial, result.document["period"])), "", *_table(trial), ""]
    lines += _wrapped(wording.coverage(trial))
    for reason, names in wording.blind_by_reason(trial).items() if trial else ():
        lines += _wrapped(f"{', '.join(names)}: {reason}.", indent="  ")
    lines += ["", wording.expectation(found), *_wrapped(wording.evidence(found)), ""]
    written = f"{out} and {report}" if report else out
    print("\n".join([*lines, f"Wrote {written}. Next: loopwarden replay {out} LOG"]), flush=True)


def _table(trial: Trial) -> Iterator[str]:
    rows: list[list[str]] = []
    for noun, channels in wording.groups(trial).items():
        rows += [[""] * (1 + len(wording.COLUMNS))] if rows else []
        rows.append([noun, *wording.COLUMNS])
        rows += [[_one_line(cell) for cell in (each.name, *wording.cells(each))] for each in channels]
    return aligned(rows)


def _wrapped(text: str, indent: str = "") -> list[str]:
    return wrap(
        _one_line(text),
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=2 * indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _one_line(text: str) -> str:
    return printable(text).replace("\n", "\\n")
