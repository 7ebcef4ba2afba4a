from pathlib import Path
from typing import Annotated

import typer

from . import options
from .options import positive

ALARM_STATUS = 3


def replay(
    plant_file: Annotated[Path, typer.Argument(metavar="PLANT", help="A plant file.")],
    log_file: Annotated[Path, typer.Argument(metavar="LOG", help="A log: CSV, xlsx or JSON Lines.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every result to this .jsonl or .csv file.")
    ] = None,
    report_file: Annotated[
        Path | None,
        typer.Option("--report", metavar="FILE", help="Write plots and alarms to this .html file."),
    ] = None,
    url: Annotated[
        str | None, typer.Option(metavar="SERVER", help="Send the samples to this server, or to A,B.")
    ] = None,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    plant_id: Annotated[
        str | None,
        typer.Option("--id", metavar="ID", help="The plant's id on the server.  [default: a new one]"),
    ] = None,
    append: Annotated[
        bool, typer.Option("--append", help="Go on after the samples that --id already has.")
    ] = False,
    reset: Annotated[bool, typer.Option("--reset", help="Start --id afresh, in a new revision.")] = False,
    speed: Annotated[
        float | None,
        typer.Option(metavar="N", callback=positive, help="Play at N times real time.  [default: at once]"),
    ] = None,
    fail_on_alarm: Annotated[
        bool, typer.Option("--fail-on-alarm", help=f"Exit with status {ALARM_STATUS} if there was an alarm.")
    ] = False,
    ids_files: Annotated[
        list[Path] | None,
        typer.Option("--ids", metavar="FILE", help="Set the IDS flag from this Suricata or Zeek log."),
    ] = None,
    time_column: options.TimeColumn = None,
    time_format: options.TimeFormat = None,
    day_first: options.DayFirst = None,
    timezone: options.Timezone = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    good_quality: options.GoodQuality = None,
) -> None:
    """Run a log through a plant's estimator, and list its alarms."""
    if plant_id is not None and url is None:
        raise typer.BadParameter("it names a plant on a server, so it needs --url", param_hint="--id")
    if (append or reset) and (plant_id is None or append == reset):
        raise typer.BadParameter("give one of them, with --url and --id", param_hint="--append or --reset")

    from contextlib import ExitStack, closing
    from functools import partial

    from ...estimators import load_plant
    from ..formatting import printable
    from ..logs.columns import result_cells
    from ..logs.options import LogOptions
    from ..logs.reader import open_log
    from ..logs.writing import open_output
    from ..replay.local import prepare, replay_locally
    from ..replay.summary import Summary
    from .terminal import preparing, progress_bar, tell

    reading = LogOptions(
        decimal, time_format, time_column, timezone, day_first, encoding, sheet, good_quality
    )
    plant = load_plant(plant_file)
    summary = Summary(plant)
    inputs = [plant_file, log_file, *(ids_files or [])]
    with ExitStack() as stack:
        log = stack.enter_context(open_log(log_file, plant, reading))
        if ids_files:
            from ..ids.flagging import FlaggedLog

            log = FlaggedLog(log, plant, ids_files)
        write = None
        if out is not None:
            output = open_output(out, partial(result_cells, plant), inputs=inputs)
            write = stack.enter_context(output)
        report = None
        if report_file is not None:
            from ..report.report import open_report

            report = stack.enter_context(open_report(report_file, plant, log, inputs=inputs))
            log = report.log
        if url is None:
            with preparing(plant.kind):
                prepare(plant)
            results = replay_locally(plant, log, speed)
        else:
            from ..client import Client
            from ..replay.remote import claim, free_id, replay_remotely

            client = stack.enter_context(Client(url, token=token, ca_file=ca_file))
            plant_id = plant_id or free_id(client, plant_file.stem)
            claim(client, plant_id, plant, append=append, reset=reset)
            tell(f"Sending to plant {plant_id!r}")
            results = replay_remotely(client, plant_id, plant, log, speed)
        advance = stack.enter_context(progress_bar(log_file.name, log.size))
        for count, result in enumerate(stack.enter_context(closing(results)), start=1):
            summary.add(result)
            if write is not None:
                write(result)
            if report is not None:
                report.add(result)
            if speed is not None or count % 256 == 0:
                advance(log.position, count)
        if report is not None:
            report.write(plant_file.name, log_file.name, [*log.notes, *summary.notes()])

    for note in (*log.notes, *summary.notes()):
        tell(f"Note: {note}.")
    for line in summary.lines():
        print(printable(line))
    if fail_on_alarm and summary.alarmed:
        raise typer.Exit(ALARM_STATUS)
