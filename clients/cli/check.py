import math
from pathlib import Path
from typing import Annotated

import typer


def _share(value: float | None) -> float | None:
    if value is not None and not 0 <= value <= 1:
        raise typer.BadParameter(f"expected a number from 0 to 1, got {value:g}")
    return value


def _seconds(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter(f"expected a positive number of seconds, got {value:g}")
    return value


def check(
    plant_file: Annotated[Path, typer.Argument(metavar="PLANT", help="A plant file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings and figures as JSON.")] = False,
    arrival_rate: Annotated[
        float | None,
        typer.Option(
            metavar="R", callback=_share, help="The share of commands that arrive, instead of the file's."
        ),
    ] = None,
    within: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            callback=_seconds,
            help="The time that the monitor has to find a step. 100 periods by default.",
        ),
    ] = None,
    fail_on_error: Annotated[
        bool, typer.Option("--fail-on-error", help="Exit with status 3 if a finding is an error.")
    ] = False,
) -> None:
    """Say what can go wrong on a plant, from its file alone."""
    import json
    import shutil
    import textwrap

    from ... import estimators
    from ..formatting import counted, printable

    plant = estimators.load_plant(plant_file)
    report = estimators.check_plant(plant, arrival_rate, within)
    severities = [finding["severity"] for finding in report["findings"]]
    if as_json:
        print(json.dumps(report))
    else:
        sizes = {"state": plant.states, "input": plant.inputs, "output": plant.outputs}
        shape = ", ".join(counted(len(signals), noun) for noun, signals in sizes.items())
        print(printable(f"{plant_file.name}: {shape}; estimator {plant.kind}\n"))
        width = max(40, min(shutil.get_terminal_size().columns, 100))
        for finding in report["findings"]:
            print(f"{finding['severity']}: {finding['code']}")
            lines = textwrap.wrap(printable(finding["message"]), width - 2, break_on_hyphens=False)
            print(*(f"  {line}" for line in lines), sep="\n")
        print("\n" + ", ".join(counted(severities.count(noun), noun) for noun in ("error", "warning")) + ".")
    if fail_on_error and "error" in severities:
        raise typer.Exit(3)
