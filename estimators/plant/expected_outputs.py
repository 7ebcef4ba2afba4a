"""The readings that a state implies."""

import numpy as np

from ..arrays import Floats
from .plant import Plant


def expected_readings(plant: Plant, x: Floats, u: Floats, mode: str | None = None) -> Floats:
    """What honest sensors would read, a row for each state x and held command u. NaN where x is unknown."""
    model = plant.model if mode is None else plant.modes[mode]
    with np.errstate(all="ignore"):
        if plant.nonlinear is None:
            return np.asarray(model.y0 + x @ model.C.T + (u - model.u0) @ model.D.T)
        y = np.full((len(x), len(plant.outputs)), np.nan)
        for i in np.flatnonzero(np.isfinite(x).all(axis=1)):
            y[i] = plant.nonlinear.around(model, x[i], u[i])[2]
        return y


def has_feed_through(plant: Plant) -> bool:
    """Whether a reading depends on the command of its own step."""
    if plant.nonlinear is not None:
        return any(plant.nonlinear.feed_through())
    return any(model.D.any() for model in (plant.model, *plant.modes.values()))
