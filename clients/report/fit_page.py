"""The HTML of a fit's report."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...estimators.arrays import Flags
from ...estimators.identification import Fit
from ...estimators.identification.summary import Forgery, Sensitivity, Trial
from . import fit_wording as wording
from .shell import Shell, text

_SHELL = Shell("fit.html", "fit.js")


def render(fit: Fit, plant_name: str, log_names: str, notes: list[str], warnings: list[str]) -> bytes:
    trial = fit.trial
    remarks = [f'<li class="warning">Warning: {text(warning)}</li>' for warning in warnings]
    remarks += [f"<li>Note: {text(note)}</li>" for note in notes]
    errors = (_row(map(text, wording.error_cells(signal))) for signal in fit.signals)
    return _SHELL.render(
        None if trial is None else _data(trial),
        title=text(plant_name),
        facts=text(f"Loopwarden fit · {log_names} · {wording.facts(fit)}"),
        state="alarm" if trial is None or all(channel.blind for channel in trial.channels) else "calm",
        verdict=text(f"{wording.expectation(fit.false_alarms)} {wording.coverage(trial)}"),
        notes="".join(remarks),
        evidence=text(wording.evidence(fit.false_alarms)),
        trial="" if trial is None else _blind(trial) + _sensitivities(trial, fit.document["period"]),
        errors=_table(wording.ERROR_COLUMNS, errors),
    )


def _blind(trial: Trial) -> str:
    items = [
        f"<li><b>{text(', '.join(names))}</b>: {text(reason)}.</li>"
        for reason, names in wording.blind_by_reason(trial).items()
    ]
    return f'<h2>Where it is blind</h2><ul id="blind">{"".join(items)}</ul>' if items else ""


def _sensitivities(trial: Trial, period: float) -> str:
    def row(channel: Sensitivity) -> str:
        name = text(channel.name)
        if channel.examples:
            name = f'<a href="#channel-{trial.channels.index(channel)}">{name}</a>'
        mark = ' <small class="warning">blind</small>' if channel.blind else ""
        return _row([name + mark, *map(text, wording.cells(channel))])

    tables = (
        _table((noun, *wording.COLUMNS), map(row, each)) for noun, each in wording.groups(trial).items()
    )
    return f"<h2>What it would catch</h2><p>{text(wording.legend(trial, period))}</p>{''.join(tables)}"


def _table(header: Sequence[str], rows: Iterable[str]) -> str:
    head = "".join(f"<th>{name}</th>" for name in header)
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>"
    return f'<div class="figures">{table}</div>'


def _row(cells: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>\n"


def _data(trial: Trial) -> dict[str, Any]:
    channels = [
        {
            "id": f"channel-{trial.channels.index(channel)}",
            "name": channel.name,
            "about": noun.lower() + (f"; blind: {channel.blind}" if channel.blind else ""),
            "examples": [_example(channel, example, trial.length) for example in channel.examples],
        }
        for noun, group in wording.groups(trial).items()
        for channel in group
        if channel.examples
    ]
    return {"rows": len(trial.alarm), "alarms": _spans(trial.alarm, 0), "channels": channels}


def _example(channel: Sensitivity, example: Forgery, length: int) -> dict[str, Any]:
    first = length - len(example.true)  # The forgery begins at row 0.
    title = example.kind.capitalize()
    if example.kind != "freeze":
        size = np.fmax.reduce(np.abs(example.forged - example.true), initial=0.0)
        title += f" of {wording.amount(size, channel.unit)}"
    alarms = _spans(example.alarm, first)
    return {
        "title": title,
        "outcome": f"alarm at row {alarms[0]['start']}" if alarms else "missed",
        "first": first,
        "true": example.true.tolist(),  # orjson writes NaN as null.
        "forged": example.forged.tolist(),
        "alarms": alarms,
    }


def _spans(alarm: Flags, first: int) -> list[dict[str, int]]:
    edges = first + np.flatnonzero(np.diff(alarm.astype(int), prepend=0, append=0))
    return [{"start": start, "end": end} for start, end in edges.reshape(-1, 2).tolist()]
