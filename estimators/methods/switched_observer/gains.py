"""The gains of the switched observer: those in the plant file, and a design for the rest."""

import numpy as np
from scipy.linalg import solve_discrete_are

from ...arrays import Floats
from ...core import gap_uncertainty
from ...errors import DocumentError, PlantError
from ...linalg import correlation_of
from ...models.linear import LinearModel
from ...parsing import matrices
from ...parsing.validation import describe
from ...plant.plant import Plant

# Added to Q, as a share of `gaps.state_scale`: a state without noise would otherwise never be corrected.
_LEAST_NOISE = 1e-8


def observer_gains(plant: Plant) -> list[Floats]:
    """L in x̂' = A x̂ + B u + L (y - C x̂) for each mode, nominal first.

    A mode without an entry in `estimator.gains` gets the gain of its steady Kalman predictor. Raises
    `PlantError` if an entry is wrong, or if no gain makes that mode's observer stable.
    """
    models = {"nominal": plant.model, **plant.modes}
    given = getattr(plant.settings, "gains", None) or {}
    for name in given:
        if name not in models:
            raise PlantError(f"estimator.gains: expected one of {', '.join(models)}, got {describe(name)}")
    shape = len(plant.states), len(plant.outputs)
    try:
        return [
            matrices.matrix(f"estimator.gains.{name}", given[name], shape, "states x outputs")
            if name in given
            else _design(name, model)
            for name, model in models.items()
        ]
    except DocumentError as error:
        raise PlantError(str(error)) from None


def _design(name: str, model: LinearModel) -> Floats:
    """The Riccati equation is solved without units, so that they do not decide its accuracy."""
    state_units = np.sqrt(gap_uncertainty.state_scale(model))
    R, output_units = correlation_of(model.R)
    A = model.A * state_units / state_units[:, None]
    C = model.C * state_units / output_units[:, None]
    Q = model.Q / np.outer(state_units, state_units) + _LEAST_NOISE * np.eye(len(A))
    try:
        with np.errstate(all="ignore"):
            P = solve_discrete_are(A.T, C.T, Q, R)
            L = np.linalg.solve(C @ P @ C.T + R, C @ P @ A.T).T
            if np.abs(np.linalg.eigvals(A - L @ C)).max() < 1:
                return np.asarray(state_units[:, None] * L / output_units)
    except ValueError:  # LinAlgError is one.
        pass
    raise PlantError(
        f"{'model' if name == 'nominal' else f'modes.{name}'}: expected every state that does not decay to "
        "show in a reading, so that an observer gain can be designed, got one that no reading shows"
    )
