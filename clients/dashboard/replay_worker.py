"""The process behind the replay of an uploaded log. `service/jobs/replays.py` starts it."""

import os
import sys
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Any

import orjson

from ...estimators import parse_plant
from ...service.jobs.subprocesses import REFUSED
from ..formatting import printable
from ..logs.errors import LogError
from ..logs.options import LogOptions
from ..logs.reader import Log
from ..replay.local import replay_locally
from ..replay.summary import Summary
from ..report.page import SHELL
from ..report.report import Report


def main() -> int:
    if sys.platform != "win32":
        os.nice(5)  # Live streams get the processor first.
    try:
        with redirect_stdout(sys.stderr):
            outcome = _replay(Path(sys.argv[1]))
    except LogError as error:
        sys.stdout.buffer.write(printable(str(error)).encode())
        return REFUSED
    sys.stdout.buffer.write(orjson.dumps(outcome))
    return 0


def _replay(folder: Path) -> dict[str, Any]:
    plant_name, log_name = orjson.loads((folder / "names").read_bytes())
    plant = parse_plant(orjson.loads((folder / "plant").read_bytes()))
    summary = Summary(plant)
    with (folder / "log").open("rb") as source, (folder / "report").open("wb") as page, ExitStack() as stack:
        report = Report(page, plant, Log(source, plant, LogOptions(), log_name, stack))
        for result in replay_locally(plant, report.log):
            summary.add(result)
            report.add(result)
        notes = [*report.log.notes, *summary.notes()]
        report.write(plant_name, log_name, notes)
    return {
        "summary": [printable(line) for line in (*summary.lines(), *(f"Note: {note}." for note in notes))],
        "samples": summary.samples,
        "alarms": summary.episodes,
        "policy": SHELL.policy(),
    }


if __name__ == "__main__":
    sys.exit(main())
