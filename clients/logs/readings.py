"""Notices outputs whose readings do not suit the plant: too coarsely rounded, or not there at all."""

from statistics import median_low
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...estimators import Plant
from ...estimators.linalg import inverse
from .errors import listed

SAMPLES_INSPECTED = 5000  # samples, the first
_FEWEST_LEVELS = 8  # fewer may lie on a coarse grid by chance, or be the states of a switch


def reading_notes(plant: Plant, readings: list[Any]) -> list[str]:
    """`readings` are the `y` of samples that the plant has accepted."""
    names = plant.outputs.names
    rows = [[y.get(name) for name in names] if isinstance(y, dict) else y for y in readings]
    columns = np.array(rows, dtype=np.float64).reshape(len(rows), len(names)).T
    empty = [name for name, values in zip(names, columns, strict=True) if rows and np.isnan(values).all()]
    notes = [f"no reading of {listed(empty)} is in the first {len(rows):,} samples"] if empty else []
    return notes + _rounding_notes(plant, columns)


def _rounding_notes(plant: Plant, columns: NDArray[np.float64]) -> list[str]:
    coarse = {}
    for signal, values, variance in zip(plant.outputs, columns, _noise(plant), strict=True):
        step = _step(np.unique(values[np.isfinite(values)]))
        if step > 2 * (signal.resolution or 0) and step**2 / 12 > variance / 2:
            coarse[signal.name] = step
    if not coarse:
        return []
    step = median_low(coarse.values())
    return [
        f"the readings of {listed(coarse)} are rounded to steps of {step:g}"
        f"{'' if max(coarse.values()) == min(coarse.values()) else ' or so'}, more coarsely than the plant "
        f"allows for, which can raise false alarms; run `fit --resolution {step:g}`, "
        "or give the outputs a `resolution`"
    ]


def _noise(plant: Plant) -> NDArray[np.float64]:
    """The variance of each reading's noise. A fitted model has nearly all of it in Q."""
    model = plant.model
    if plant.kind == "relations" or getattr(plant.settings, "window", None):
        return np.asarray(1 / np.diag(inverse(model.C @ model.Q @ model.C.T + model.R)))
    return np.diag(model.R)


def _step(levels: NDArray[np.float64]) -> float:
    """The spacing of a grid on which all the sorted levels lie, or 0."""
    if len(levels) < _FEWEST_LEVELS:
        return 0.0
    gaps = np.diff(levels)
    least = float(gaps.min())
    if least < 1e-12 * np.abs(levels).max() or least < 1e-100:
        return 0.0
    decade = 10.0 ** np.floor(np.log10(least * 1.001))
    for step in (least, decade, decade / 10):
        if np.abs(gaps / step - np.round(gaps / step)).max() < 0.01:
            return float(f"{step:.3g}")
    return 0.0
