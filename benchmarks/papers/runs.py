"""The example files, simulated and estimated through the library."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from loopwarden.estimators import (
    Plant,
    Results,
    create_estimator,
    load_plant,
    load_scenario,
    parse_plant,
    simulate,
)
from loopwarden.estimators.arrays import Floats
from loopwarden.estimators.simulation.scenario import Scenario
from loopwarden.estimators.simulation.simulator import Run

EXAMPLES = Path(__file__).parents[2] / "examples"


def example_plant(name: str) -> Plant:
    return load_plant(EXAMPLES / "plants" / f"{name}.yaml")


def example_scenario(name: str) -> Scenario:
    return load_scenario(EXAMPLES / "scenarios" / f"{name}.yaml")


def with_settings(plant: Plant, **settings: Any) -> Plant:
    return parse_plant(plant.document | {"estimator": plant.document["estimator"] | settings})


def simulated(scenario: Scenario, seed: int = 0) -> Run:
    blocks = list(simulate(scenario, seed=seed))
    return Run(*(np.concatenate([getattr(block, field.name) for block in blocks]) for field in fields(Run)))


def estimated(plant: Plant, run: Run) -> Results:
    return create_estimator(plant).run(run.y, run.u, run.rho, run.ids, run.k)


def rms(errors: Floats) -> float:
    return float(np.sqrt(np.nanmean(errors**2)))
