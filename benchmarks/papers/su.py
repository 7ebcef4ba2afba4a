"""Su (2019), chapter 4."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from loopwarden.estimators import Plant, Results
from loopwarden.estimators.arrays import Flags, Floats
from loopwarden.estimators.simulation.scenario import Scenario

from .output import Output
from .runs import estimated, example_plant, example_scenario, simulated, with_settings

_SEEDS = 100
_SURE = 0.99  # The thesis's threshold on a probability.

# As published. A delay is the thesis's convergence time less the onset.
_DELAYS = {
    "first-order-constant": 2,
    "first-order-ramp": 2,
    "second-order-constant": 14,
    "second-order-ramp": 5,
}
_TABLE_4_1 = {0.1: 2.8352, 0.5: 14.1762, 1: 28.3525, 2: 56.7050, 3: 85.0575, 4: 113.41, 5: 141.7625}
_TABLE_4_2 = {3: 119, 5: 28, 10: 16, 15: 7, 20: 4, 25: 4, 30: 4}


def reproduce(out: Output) -> None:
    _banks(out)
    out.table(
        "Su: Table 4.1",
        ["V", *_TABLE_4_1],
        [
            ["SNR, published", *(f"{snr:.4f}" for snr in _TABLE_4_1.values())],
            ["Ours", *(f"{signal_to_noise(V):.4f}" for V in _TABLE_4_1)],
        ],
    )
    _sizes(out)
    _sample_means(out)


def signal_to_noise(V: float) -> float:
    """(4.22) on the second-order plant, whose file has V = 1."""
    model = example_plant("su-second-order").model
    X = solve_discrete_lyapunov(model.A, V * model.Q)
    return float((model.C @ model.C.T / model.R).item() * np.trace(X))


def _banks(out: Output) -> None:
    rows = []
    with out.figure("banks", "Su: the four cases, with the default bank", 2, 4) as grid:
        for (reading, chance), (case, published) in zip(grid.T, _DELAYS.items(), strict=True):
            scenario, plant = example_scenario(f"su-{case}"), example_plant(f"su-{case}-bank")
            rows.append([case, published, *_score(scenario, plant)])
            if case.endswith("ramp"):
                rows.append([f"{case}, from 1 at the onset", "", *_score(_with(scenario, offset=1), plant)])
            run = simulated(scenario)
            reading.set_title(case)
            reading.plot(run.k, run.y, "k", linewidth=0.7)
            chance.plot(run.k, _attack_probability(estimated(plant, run)), linewidth=1)
        grid[0, 0].set_ylabel("reading")
        grid[1, 0].set_ylabel("P(attack)")
    header = ["Case", "Published delay", "Median delay", "Runs detected", "Runs with an early detection"]
    out.table(f"Su: samples until P(attack) > {_SURE}, {_SEEDS} runs", header, rows)


def _sizes(out: Output) -> None:
    scenario, plant = (
        example_scenario("su-second-order-constant"),
        example_plant("su-second-order-constant-bank"),
    )
    sized = [replace(_with(scenario, size=d), steps=1000) for d in _TABLE_4_2]
    delays = {
        "Published": list(_TABLE_4_2.values()),
        "Default bank": [_score(one, plant)[0] for one in sized],
        "Static bank": [_score(one, with_settings(plant, switching=False))[0] for one in sized],
    }
    title = f"Su: Table 4.2, median delay of {_SEEDS} runs"
    out.table(title, ["False constant d", *_TABLE_4_2], [[name, *row] for name, row in delays.items()])
    with out.figure("delays", title, 1, x="false constant d") as grid:
        for name, row in delays.items():
            grid[0, 0].plot(list(_TABLE_4_2), row, "o-", label=name)
        grid[0, 0].set_ylabel("samples")


def _sample_means(out: Output) -> None:
    rows = []
    with out.figure("sample-mean", "Su: the sample-mean method", 2, 2) as grid:
        for (reading, residual), case in zip(grid.T, ("sample-mean", "sample-mean-input"), strict=True):
            scenario = example_scenario(f"su-{case}")
            plant, run = scenario.plant, simulated(scenario)
            rows.append([case, *_score(scenario, plant)])
            results = estimated(plant, run)
            mean = results.x @ plant.model.C.T + run.u @ plant.model.D.T
            reading.set_title(case)
            reading.plot(run.k, run.y, "k", linewidth=0.7, label="reading")
            reading.plot(run.k, mean, label="open-loop mean")
            residual.plot(run.k, run.y - mean, "k", linewidth=0.7, label="difference")
            residual.plot(run.k[results.alarm], (run.y - mean)[results.alarm], "C3.", label="alarm")
    header = ["Case", "Median delay", "Runs detected", "Runs with an early detection"]
    out.table(f"Su: samples until the sample-mean alarm, {_SEEDS} runs", header, rows)


def _with(scenario: Scenario, **attack: float) -> Scenario:
    return replace(scenario, attacks=[scenario.attacks[0].model_copy(update=attack)])


def _score(scenario: Scenario, plant: Plant) -> tuple[float, int, int]:
    """The median delay, and in how many runs something was detected after the onset and before it."""
    onset = scenario.attacks[0].start
    found = np.array([_detected(estimated(plant, simulated(scenario, seed))) for seed in range(_SEEDS)])
    before, after = found[:, :onset], found[:, onset:]
    delays = np.where(after.any(axis=1), after.argmax(axis=1), np.inf)
    return float(np.median(delays)), int(after.any(axis=1).sum()), int(before.any(axis=1).sum())


def _detected(results: Results) -> Flags:
    return _attack_probability(results) > _SURE if results.hypotheses else results.alarm


def _attack_probability(results: Results) -> Floats:
    return 1 - results.hypotheses["nominal"]
