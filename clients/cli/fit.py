from pathlib import Path
from typing import Annotated

import typer

from . import options
from .options import positive


def _rate(value: float | None) -> float | None:
    if value is not None and not 0 < value < 1:
        raise typer.BadParameter(f"expected a share between 0 and 1, got {value:g}")
    return value


def fit(
    logs: Annotated[
        list[Path], typer.Argument(metavar="LOG...", help="Logs of normal operation, without attacks.")
    ],
    outputs: Annotated[
        str, typer.Option(metavar="NAMES", help="The readings: 'L_*,F_*', or '*' for all others.")
    ],
    out: Annotated[Path, typer.Option(metavar="PLANT", help="The plant file to write.")],
    inputs: Annotated[str, typer.Option(metavar="NAMES", help="The commands, in the same form.")] = "",
    exclude: Annotated[
        Path | None,
        typer.Option(metavar="INTERVALS", help="A file of start,end rows: periods not to learn from."),
    ] = None,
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
    from ..logs.writing import open_file
    from ..report.fit_page import render
    from ..report.shell import open_page
    from .fit_logs import read_logs
    from .fit_summary import print_summary
    from .plant_yaml import plant_yaml
    from .terminal import stage_progress, tell

    if false_alarm_rate is not None and false_alarms_per_day is not None:
        raise typer.BadParameter(
            "give this or --false-alarm-rate, not both", param_hint="--false-alarms-per-day"
        )
    if report is not None and report.resolve() == out.resolve():
        raise typer.BadParameter("--out names the same file", param_hint="--report")

    reading = LogOptions(
        decimal, time_format, time_column, timezone, day_first, encoding, sheet, good_quality
    )
    sources, names = [*logs, exclude] if exclude else logs, ", ".join(log.name for log in logs)
    with open_file(out, sources) as stream, open_page(report, sources) if report else nullcontext() as page:
        training = read_logs(logs, inputs, outputs, exclude, reading, period)
        with stage_progress() as progress:
            result = fit_plant(
                training.records,
                period,
                resolution,
                false_alarm_rate,
                false_alarms_per_day,
                progress,
            )
        document = {
            "period": 0,
            **({"time_column": training.time_column} if training.time_column else {}),
            **result.document,
        }
        heading = f"Fitted to {result.rows:,} rows of {names}."
        stream.write(
            (
                json.dumps(document) if out.suffix.lower() == ".json" else plant_yaml(document, heading)
            ).encode()
        )
        notes, warnings = training.notes + result.notes, training.warnings + result.warnings
        if page is not None:
            page.write(render(result, out.name, names, notes, warnings))
    print_summary(result, out, report)
    for note in notes:
        tell(f"Note: {note}")
    for warning in warnings:
        tell(f"Warning: {warning}")
