"""Fits for the estimators' tests. Signals are named as `random_plant` names them."""

from functools import cache

import numpy as np

from loopwarden.estimators.identification import Record, fit_plant
from support.plants import random_plant, simulated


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
