"""Plants and simulated runs for the estimators' tests."""

import copy
from dataclasses import fields
from pathlib import Path

import numpy as np

from loopwarden.estimators import create_estimator, load_plant, parse_plant, simulate
from loopwarden.estimators.simulation.scenario import parse_scenario
from loopwarden.estimators.simulation.simulator import Run

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name, **estimator):
    """An example plant's document, with other estimator settings if any are given."""
    document = copy.deepcopy(load_plant(EXAMPLES / "plants" / f"{name}.yaml").document)
    return {**document, "estimator": estimator} if estimator else document


def unit_plant(size=1, kind="kalman", settings=None, **model):
    """A = C = R = P0 = I and Q = 0, unless overridden."""
    model = {"A": np.eye(size), "C": np.eye(size), "R": 1, "P0": 1, "Q": 0, **model}
    outputs = [f"y{j + 1}" for j in range(len(model["C"]))]
    return {"period": 1, "outputs": outputs, "model": model, "estimator": {"kind": kind, **(settings or {})}}


def random_plant(seed, n=4, q=2, m=3, feed_through=False, **estimator):
    """Stable, with correlated noise and an operating point."""
    random = np.random.default_rng(seed)

    def covariance(size, scale):
        factor = random.normal(size=(size, size))
        return scale * (factor @ factor.T / size + 0.3 * np.eye(size))

    A = random.normal(size=(n, n))
    model = {
        "A": A * random.uniform(0.5, 0.9) / np.abs(np.linalg.eigvals(A)).max(),
        "B": random.normal(size=(n, q)),
        "C": random.normal(size=(m, n)),
        "D": random.normal(size=(m, q)) * feed_through,
        "Q": covariance(n, 0.02),
        "R": covariance(m, 0.7),
        "P0": covariance(n, 1.0),
        "x0": random.normal(size=n),
        "u0": random.normal(size=q),
        "y0": random.normal(size=m),
    }
    inputs, outputs = [f"u{i + 1}" for i in range(q)], [f"y{j + 1}" for j in range(m)]
    return {"period": 1, "inputs": inputs, "outputs": outputs, "model": model, "estimator": estimator}


def estimator_for(document):
    return create_estimator(parse_plant(document))


def simulated(document, steps, seed=0, **scenario):
    """A whole run as one `Run`."""
    blocks = list(simulate(parse_scenario({"plant": document, "steps": steps, "seed": seed, **scenario})))
    return Run(*(np.concatenate([getattr(block, field.name) for block in blocks]) for field in fields(Run)))


def estimate(document, run, rows=slice(None), estimator=None):
    estimator = estimator or estimator_for(document)
    return estimator.run(run.y[rows], run.u[rows], run.rho[rows], run.ids[rows], run.k[rows])


def rmse(estimates, truth):
    return float(np.sqrt(np.mean((estimates - truth) ** 2)))
