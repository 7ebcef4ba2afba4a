"""Where a filter begins again, and with what covariance."""

import numpy as np

from ..arrays import Floats
from ..kernels.compile import kernel
from ..plant.expected_outputs import expected_readings
from ..plant.plant import Plant
from . import gap_uncertainty
from .limits import LARGEST_VALUE
from .results import NO_CAUSE, Output

# Variances, as multiples of `gap_uncertainty.state_scale`.
_WIDE = 1e6
_MODERATE = 1e2
_DRAGGED = 1e4
_DIVERGED = 1e14


class RestartPoints:
    def __init__(self, plant: Plant) -> None:
        self.scale = gap_uncertainty.state_scale(plant.model)
        self.limits = _DIVERGED * self.scale
        self.latest = plant.model.x0.copy()  # The latest estimate,
        self.before_leap = plant.model.x0.copy()  # and the last one that no fault value had touched.
        self._plant, self._origin = plant, plant.model.x0.copy()
        self._widest = _WIDE if plant.dynamics.is_linear else _MODERATE  # A linearisation holds only so far.

    def covariance(self) -> Floats:
        return np.diag(self._widest * self.scale)

    def covariance_since_leap(self, y: Floats, u: Floats) -> Floats:
        """As wide as these readings show the plant to have moved. Any wider would hide or invent attacks."""
        model = self._plant.model
        with np.errstate(all="ignore"):
            errors = y - expected_readings(self._plant, self.before_leap[None], u[None])[0]
            moved = np.fmax.reduce(errors**2 / (model.C**2 @ self.scale + np.diag(model.R)))
        return np.diag(np.fmin(_MODERATE * np.maximum(moved, 1 / _MODERATE), self._widest) * self.scale)

    def note(self, out: Output, row: int) -> None:
        _save_point(self.latest, out.x, out.x_variance, row, self.scale, self._origin)

    def is_dragged(self, x: Floats) -> bool:
        """Whether the estimate has moved far since the leap."""
        return not (np.abs(x - self.before_leap) <= np.sqrt(_DRAGGED * self.scale)).all()

    def write_unknown_result(self, out: Output, row: int) -> None:
        """Overwrite what the kernel left for a sample that the filter could not take."""
        out.x[row], out.x_variance[row] = self._origin, np.diag(self.covariance())
        out.disturbance[row] = out.disturbance_variance[row] = out.sensor_bias[row] = np.nan
        out.expected[row] = out.expected_variance[row] = np.nan
        out.probabilities[row] = np.arange(out.probabilities.shape[1]) == 0
        out.freedom[row], out.cause[row] = 0, NO_CAUSE


@kernel
def _save_point(point: Floats, x: Floats, variance: Floats, row: int, scale: Floats, x0: Floats) -> None:
    """Note where a restart would begin: at the estimate, or at x0 for a state that is already lost."""
    for i in range(len(point)):
        known = variance[row, i] < _WIDE * scale[i] and abs(x[row, i]) < LARGEST_VALUE
        point[i] = x[row, i] if known else x0[i]
