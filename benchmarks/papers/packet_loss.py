"""The experiment that Keller et al. and Chabir et al. share: the filter with acknowledgements and without."""

from itertools import islice

import numpy as np

from loopwarden.estimators import Results, check_plant
from loopwarden.estimators.analysis.normalised_plant import NormalisedPlant
from loopwarden.estimators.analysis.packet_loss_covariance import LossyFilter

from .output import Output
from .runs import estimated, example_scenario, rms, simulated, with_settings

_SHOWN = 100  # Steps in a figure.
_LABELS = ("with acknowledgements", "without")


def compare(out: Output, name: str, label: str, title: str) -> None:
    scenario = example_scenario(name)
    plant, rate, run = scenario.plant, scenario.arrival_rate, simulated(scenario)
    both = [estimated(with_settings(plant, use_acks=acks), run) for acks in (True, False)]
    bound = check_plant(plant, rate)["covariance_bound"]

    rows: list[list[object]] = []
    for filter_name, results in zip(_LABELS, both, strict=True):
        errors = results.x - run.x, results.disturbance - run.disturbance
        normalised = np.hstack([errors[0] / results.x_std, errors[1] / results.disturbance_std.clip(1e-12)])
        restarts = int(results.restarted.sum())
        figures = ["diverges"] * 3 if restarts else [*map(rms, errors), rms(normalised[1:]) ** 2]
        rows.append([filter_name, *figures, restarts])
    rows.append(["bound", rms(np.array(bound["x_std"])), rms(np.array(bound["disturbance_std"])), "", ""])
    header = ["Filter", "State RMSE", "Disturbance RMSE", "Squared error / variance", "Restarts"]
    out.table(f"{title}: arrival rate {rate:g}, {scenario.steps:,} steps", header, rows)

    k = run.k[:_SHOWN]
    with out.figure(f"{label}covariance", f"{title}: arrivals, covariance and error", 3) as grid:
        arrivals, covariance, error = grid[:, 0]
        arrivals.step(k, run.rho[k].sum(axis=1), where="post", color="black", linewidth=1)
        arrivals.set_ylabel("commands arrived")
        for filter_name, results in zip(_LABELS, both, strict=True):
            covariance.semilogy(k, _trace(results)[k], label=filter_name)
            error.semilogy(k, np.cumsum(((results.x - run.x)[k] ** 2).sum(axis=1)))
        lossy = LossyFilter(NormalisedPlant(plant, rate))
        bounds = [lossy.trace(step.filtered) for step in islice(lossy.bounds(rate), _SHOWN)]
        covariance.plot(k, bounds, "k-.", label="bound on the mean, with acknowledgements")
        covariance.set_ylabel("tr P(k|k)")
        error.set_ylabel("summed squared\nstate error")

    with out.figure(
        f"{label}disturbance", f"{title}: the attack and its estimate", len(plant.inputs), 2
    ) as grid:
        for (i, j), axes in np.ndenumerate(grid):
            axes.step(k, run.disturbance[k, i], "k-.", linewidth=1, label=None if i else "true")
            axes.step(k, both[j].disturbance[k, i], f"C{j}", linewidth=1, label=None if i else _LABELS[j])
            axes.set_ylabel(f"ν{i + 1}")


def _trace(results: Results) -> np.ndarray:
    return np.nansum(np.hstack([results.x_std, results.disturbance_std]) ** 2, axis=1)
