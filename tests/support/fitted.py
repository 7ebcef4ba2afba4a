"""Fits, and a small plant to fit."""

from functools import cache

import numpy as np

from loopwarden.estimators.identification import Record, fit_plant
from support.plants import random_plant, simulated

MARKUP = "</script><img src=x onerror=alert(1)>"
HEADER = f"time,pump,level,{MARKUP},noise,valve"
START = 1_700_000_000
PERIOD = 3600


def tank_rows(count, seed=0):
    """A pump fills a tank. Rows of time, pump, level, a second level and a sensor that reads only noise."""
    random = np.random.default_rng(seed)
    pump = np.repeat(random.uniform(0, 1, count // 20 + 1), 20)[:count]
    level = np.full(count, 0.5)
    for k in range(1, count):
        level[k] = 0.8 * level[k - 1] + 0.2 * pump[k - 1]
    levels = level[:, None] + random.normal(0, 0.005, (count, 2))
    return np.column_stack([START + PERIOD * np.arange(count), pump, levels, random.normal(size=count)])


def fit_arguments(folder, count=1500):
    """Writes a log. Its command `valve` never moves, so the detector is blind on it."""
    rows = np.column_stack([tank_rows(count), np.ones(count)])
    np.savetxt(folder / "normal.csv", rows, "%.12g", ",", header=HEADER, comments="")
    return [
        "fit",
        folder / "normal.csv",
        "--inputs",
        "pump,valve",
        "--outputs",
        "*",
        "--out",
        folder / "plant.json",
    ]


def fitted(y, u=None, **options):
    u = np.zeros((len(y), 0)) if u is None else u
    names = ([f"{letter}{i + 1}" for i in range(values.shape[1])] for letter, values in (("u", u), ("y", y)))
    return fit_plant(Record(*names, u, y, options.pop("seconds", None), options.pop("k", None)), **options)


@cache
def relations_for(seed, q=2, m=3, size=30):
    """The `estimator` that `fit` learns for `random_plant`, from commands of this size. Do not change it."""
    commands = {f"u{j + 1}": {"shape": "noise", "size": size} for j in range(q)}
    run = simulated(random_plant(seed, q=q, m=m), 1500, 7, commands=commands)
    return fitted(run.y, run.u).document["estimator"]
