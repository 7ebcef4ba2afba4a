from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import options
from .options import positive

if TYPE_CHECKING:
    from ...estimators.identification import Record
    from ..logs.signals import SignalTable


def _rate(value: float | None) -> float | None:
    if value is not None and not 0 < value < 1:
        raise typer.BadParameter(f"expected a share between 0 and 1, got {value:g}")
    return value


def fit(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A log of normal operation, without attacks.")],
    outputs: Annotated[
        str, typer.Option(metavar="NAMES", help="The readings: 'L_*,F_*', or '*' for all others.")
    ],
    out: Annotated[Path, typer.Option(metavar="PLANT", help="The plant file to write.")],
    inputs: Annotated[str, typer.Option(metavar="NAMES", help="The commands, in the same form.")] = "",
    period: Annotated[
        float | None,
        typer.Option(metavar="S", callback=positive, help="Seconds.  [default: as the log shows]"),
    ] = None,
    resolution: Annotated[
        float | None,
        typer.Option(metavar="R", callback=positive, help="The step to which later data is rounded."),
    ] = None,
    false_alarms_per_day: Annotated[
        float | None,
        typer.Option(metavar="N", callback=positive, help="[default: none in a log as long as this one]"),
    ] = None,
    false_alarm_rate: Annotated[
        float | None,
        typer.Option(metavar="P", callback=_rate, help="Instead, the share of normal rows in alarm."),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write what the detector would catch, with plots, to an .html file."
        ),
    ] = None,
    decimal: options.Decimal = None,
    time_format: options.TimeFormat = None,
    time_column: options.TimeColumn = None,
    timezone: options.Timezone = None,
    day_first: options.DayFirst = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    good_quality: options.GoodQuality = None,
) -> None:
    """Identify a plant from a log, and write its plant file."""
    import json
    from contextlib import nullcontext

    from ...estimators.identification import fit_plant
    from ..logs.options import LogOptions
    from ..logs.signals import read_signals
    from ..logs.writing import open_file
    from ..report.fit_page import render
    from ..report.shell import open_page
    from .fit_summary import print_summary
    from .plant_yaml import plant_yaml
    from .terminal import stage_progress, tell

    if false_alarm_rate is not None and false_alarms_per_day is not None:
        raise typer.BadParameter(
            "give this or --false-alarm-rate, not both", param_hint="--false-alarms-per-day"
        )
    if report is not None and report.resolve() == out.resolve():
        raise typer.BadParameter("--out names the same file", param_hint="--report")

    commands: list[str] = []

    def choose(names: list[str]) -> list[str]:
        commands[:] = _matching("--inputs", inputs, names) if inputs else []
        readings = [name for name in _matching("--outputs", outputs, names) if name not in commands]
        if not readings:
            raise typer.BadParameter("every signal that it matches is an input", param_hint="--outputs")
        return commands + readings

    reading = LogOptions(
        decimal, time_format, time_column, timezone, day_first, encoding, sheet, good_quality
    )
    sources = [log]
    with open_file(out, sources) as stream, open_page(report, sources) if report else nullcontext() as page:
        table = read_signals(log, choose, reading, period)
        with stage_progress() as progress:
            result = fit_plant(
                _record(table, len(commands)),
                period,
                resolution,
                false_alarm_rate,
                false_alarms_per_day,
                progress,
            )
        document = {
            "period": 0,
            **({"time_column": table.time_column} if table.time_column else {}),
            **result.document,
        }
        heading = f"Fitted to {result.rows:,} rows of {log.name}."
        stream.write(
            (
                json.dumps(document) if out.suffix.lower() == ".json" else plant_yaml(document, heading)
            ).encode()
        )
        notes, warnings = table.notes + result.notes, result.warnings
        if page is not None:
            page.write(render(result, out.name, log.name, notes, warnings))
    print_summary(result, out, report)
    for note in notes:
        tell(f"Note: {note}")
    for warning in warnings:
        tell(f"Warning: {warning}")


def _matching(flag: str, patterns: str, names: list[str]) -> list[str]:
    """A name stands for itself, whatever it holds. Otherwise * and ? are wild, and case matters last."""
    chosen: list[str] = []
    for pattern in [patterns] if patterns in names else filter(None, map(str.strip, patterns.split(","))):
        wild = pattern.replace("[", "[[]")
        found = [name for name in names if name == pattern] or [
            name for name in names if fnmatchcase(name, wild)
        ]
        found = found or [name for name in names if fnmatchcase(name.lower(), wild.lower())]
        if not found:
            known = ", ".join(map(repr, names[:60])) + (", ..." if len(names) > 60 else "")
            raise typer.BadParameter(f"{pattern!r} matches no signal; the log has {known}", param_hint=flag)
        chosen += [name for name in found if name not in chosen]
    return chosen


def _record(table: "SignalTable", inputs: int) -> "Record":
    from ...estimators.identification import Record

    u, arrivals = table.values[:, :inputs].copy(), table.rho or {}
    for column, name in zip(u.T, table.names, strict=False):
        if (arrived := arrivals.get(name, arrivals.get(""))) is not None:
            column[~arrived] = float("nan")
    names = table.names
    return Record(
        names[:inputs], names[inputs:], u, table.values[:, inputs:], table.seconds, table.k, table.units
    )
