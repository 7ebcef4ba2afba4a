from pathlib import Path
from typing import Annotated

import typer


def simulate(
    scenario_file: Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario file.")],
    out: Annotated[Path, typer.Option(metavar="LOG", help="The log to write: .csv or .jsonl.")],
    seed: Annotated[int | None, typer.Option(min=0, help="Instead of the scenario's seed.")] = None,
    steps: Annotated[int | None, typer.Option(min=1, help="Instead of the scenario's length.")] = None,
) -> None:
    """Write a simulated log, with the truth beside each sample."""
    from functools import partial

    from ... import estimators
    from ..formatting import counted
    from ..logs.columns import sample_cells
    from ..logs.writing import open_output
    from .terminal import progress_bar

    scenario = estimators.load_scenario(scenario_file)
    written = attacked = 0
    with (
        open_output(out, partial(sample_cells, scenario.plant), inputs=[scenario_file]) as write,
        progress_bar(scenario_file.name, steps or scenario.steps) as advance,
    ):
        for run in estimators.simulate(scenario, seed=seed, steps=steps):
            for sample in run.rows():
                write(sample)
                written += 1
                attacked += sample["truth"]["cause"] is not None
            advance(written, written)
    print(f"Wrote {counted(written, 'sample')} to {out}, {attacked:,} of them under attack.")
