"""The readings that a state implies."""

import numpy as np

from ..arrays import Floats
from .plant import Plant


def expected_readings(plant: Plant, x: Floats, u: Floats, mode: str | None = None) -> Floats:
    """What honest sensors would read, a row for each state x and held command u. NaN where x is unknown."""
    with np.errstate(all="ignore"):
        return (plant.dynamics if mode is None else plant.modes[mode]).readings(x, u)


def has_feed_through(plant: Plant) -> bool:
    """Whether a reading depends on the command of its own step."""
    return any(model.feed_through().any() for model in (plant.dynamics, *plant.modes.values()))
