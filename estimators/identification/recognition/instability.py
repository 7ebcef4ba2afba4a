"""Plants that would run away without their controller."""

import numpy as np

from ...arrays import Floats, Integers
from .regression import Past

_LEAST_GROWTH = 0.005  # For each step. Estimates of an integrator's pole scatter around one.
_MOST_GROWTH = 1.0  # No loop could hold more, so such an estimate comes from too few rows.
_PARTS = 4


def find_unstable_pole(u: Floats, y: Floats, k: Integers) -> tuple[int, float] | None:
    """The reading that shows it most, and its size, if every quarter of the log has about the same."""
    past = Past(u, y, k, 4)
    if not u.shape[1] or not past.is_enough:
        return None
    m, order = len(past.outputs), past.order
    X = np.column_stack([past.lagged(past.y, range(1, order + 1)), past.lagged(past.u, range(1, order + 1))])
    growths, reading = [], 0
    for rows in [*np.array_split(np.arange(len(X)), _PARTS), np.arange(len(X))]:
        part, targets = X[rows] - X[rows].mean(axis=0), past.y[past.rows[rows]]
        weights = np.linalg.solve(part.T @ part + 1e-6 * len(rows) * np.eye(X.shape[1]), part.T @ targets)
        poles, shapes = np.linalg.eig(np.vstack([weights[: order * m].T, np.eye((order - 1) * m, order * m)]))
        largest = np.abs(poles).argmax()
        growths.append(float(np.abs(poles[largest])) - 1)
        reading = int(past.outputs[np.abs(shapes[:m, largest]).argmax()])
    if min(growths) > max(_LEAST_GROWTH, 0.6 * max(growths)) and max(growths) < _MOST_GROWTH:
        return reading, 1 + growths[-1]
    return None
