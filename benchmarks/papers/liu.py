"""Random attacks of the kind in Liu, Wei, Song and Liu (2016), on our own pendulum."""

import numpy as np

from loopwarden.estimators import parse_plant

from .output import Output
from .runs import estimated, example_scenario, simulated, with_settings

_SEEDS = 100


def reproduce(out: Output) -> None:
    scenario = example_scenario("liu")
    plant = scenario.plant
    filters = {
        "plain EKF": parse_plant(plant.document | {"estimator": {"kind": "kalman"}}),
        "bound": with_settings(plant, method="bound"),
        "mixture": with_settings(plant, method="mixture"),
    }
    runs = [simulated(scenario, seed) for seed in range(_SEEDS)]
    rows = []
    with out.figure("filters", "Liu et al.: a pendulum under random attacks", 2, 3) as grid:
        for (angle, error), (name, filtered) in zip(grid.T, filters.items(), strict=True):
            results = [estimated(filtered, run) for run in runs]
            true = np.mean(
                [(one.x - run.x) ** 2 for one, run in zip(results, runs, strict=True)], axis=(0, 2)
            )
            stated = np.mean([one.x_std**2 for one in results], axis=(0, 2))
            rows.append(
                [name, np.sqrt(true.mean()), np.sqrt(stated.mean()), f"{(true <= stated).mean():.1%}"]
            )

            k = runs[0].k[:300]
            angle.set_title(name)
            angle.plot(k, runs[0].x[k, 0], "k-.", linewidth=1, label="true")
            angle.plot(k, results[0].x[k, 0], linewidth=1, label="estimated")
            error.semilogy(k, true[k], "k", linewidth=1, label=f"true, over {_SEEDS} runs")
            error.semilogy(k, stated[k], label="reported")
        for error in grid[1, 1:]:
            error.sharey(grid[1, 0])
        grid[1, 0].autoscale(axis="y")
        grid[0, 0].set_ylabel("angle")
        grid[1, 0].set_ylabel("mean-square error")
    out.table(
        f"Liu et al.: {_SEEDS} runs of {scenario.steps:,} steps",
        ["Filter", "RMSE", "Reported", "Steps with the mean-square error under the reported one"],
        rows,
    )
