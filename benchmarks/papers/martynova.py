"""Martynova and Zhang, section VI."""

import numpy as np

from loopwarden.estimators import Results, check_plant
from loopwarden.estimators.arrays import Floats
from loopwarden.estimators.methods.switched_observer.gains import observer_gains

from .output import Output
from .runs import estimated, example_scenario, simulated, with_settings

_SEEDS = 100
_TABLE_I = {"both": (10, 5.9), "residual": (12.6, 7.1), "ids": (15.6, 16.9)}


def reproduce(out: Output) -> None:
    scenario = example_scenario("martynova")
    plant, report = scenario.plant, check_plant(scenario.plant)
    rows: list[list[object]] = []
    for (name, model), L in zip(
        {"nominal": plant.model, **plant.modes}.items(), observer_gains(plant), strict=True
    ):
        rows += [
            [f"Poles, {name}", _poles(model.A)],
            [f"Observer poles, {name}", _poles(model.A - L @ model.C)],
        ]
    pair = report["mode_observability"][0]
    rows += [["Lemma 1's horizon", report["switching_stability_horizon"]]]
    rows += [["Test (19)", pair["observable"]], ["Test (20)", pair["strongly_observable"]]]
    out.table("Martynova and Zhang: design", ["What", "Ours"], rows)

    guided = {guide: with_settings(plant, guide=guide) for guide in _TABLE_I}
    errors = np.zeros((_SEEDS, len(guided), 2))
    for seed in range(_SEEDS):
        run = simulated(scenario, seed)
        for i, observer in enumerate(guided.values()):
            results = estimated(observer, run)
            errors[seed, i] = (
                np.linalg.norm(_mode(results) - run.mode[:-1]),
                np.linalg.norm(results.x - run.x),
            )
    mean, ordered = errors.mean(axis=0), (np.diff(errors, axis=1) > 0).all(axis=(1, 2)).sum()
    out.table(
        f"Martynova and Zhang: Table I, mean of {_SEEDS} runs, {ordered} of them in the published order",
        ["Guide", "Mode error, published", "Ours", "State error, published", "Ours"],
        [
            [guide, mode, mean[i, 0], state, mean[i, 1]]
            for i, (guide, (mode, state)) in enumerate(_TABLE_I.items())
        ],
    )

    run = simulated(scenario)
    k = run.k[:200]
    with out.figure("guides", "Martynova and Zhang: the three guides", 3, 3) as grid:
        for (residual, state, mode), (guide, observer) in zip(grid.T, guided.items(), strict=True):
            results = estimated(observer, run)
            residual.set_title(f"guide: {guide}")
            residual.plot(k, (run.y - results.x @ plant.model.C.T)[k], linewidth=1)
            state.plot(k, (run.x - results.x)[k], linewidth=1, label=plant.states.names)
            mode.fill_between(k, run.mode[k], step="post", color="0.8", label="true")
            mode.step(k, _mode(results)[k], where="post", linewidth=0.8, label="estimated")
        for row, name in zip(grid, ("residual", "state error", "mode"), strict=True):
            row[0].set_ylabel(name)
            for axes in row[:-1]:
                axes.set_ylim(row[-1].get_ylim())


def _mode(results: Results) -> Floats:
    """The modes share C, so the result at k is about step k - 1."""
    return results.hypotheses["mode:attacked"][1:]


def _poles(A: Floats) -> str:
    return ", ".join(f"{pole:.4f}" for pole in np.sort(np.linalg.eigvals(A).real))
