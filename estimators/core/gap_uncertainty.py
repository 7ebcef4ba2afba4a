"""The uncertainty that a gap adds to the state, because the commands in it are unknown."""

import numpy as np
from scipy.special import chdtri

from ..arrays import Floats
from ..linalg import inverse
from ..models.linear import LinearModel, MultiStepTransition

_SURPRISE = 0.01  # Below this p-value, the first reading after a gap widens the commands' variance.


def unseen_command_covariance(model: LinearModel, steps: int, variances: Floats) -> Floats:
    """The state's covariance from commands that were off ū for so many steps, steadily or at random."""
    gap = MultiStepTransition(model.A, model.B, model.B * variances @ model.B.T).repeated(steps)
    return np.asarray(gap.Q + gap.B * variances @ gap.B.T)


def command_variances(model: LinearModel, steps: int, reach: Floats, P: Floats, innovation: Floats) -> Floats:
    """The variance to allow each unseen command.

    It is the square of the command's reach, and more if that cannot account for the first reading after the
    gap, whose innovation and predicted state covariance P are given.
    """
    variances = reach**2
    seen = ~np.isnan(innovation)
    if not seen.any():
        return variances
    C, R, e = model.C[seen], model.R[np.ix_(seen, seen)], innovation[seen]
    S = C @ (P + unseen_command_covariance(model, steps, variances)) @ C.T + R
    if not np.isfinite(S).all():
        return variances
    precision = inverse(S)
    misfit = e @ precision @ e
    if misfit > chdtri(len(e), _SURPRISE):
        for j, alone in enumerate(np.eye(len(reach))):
            visibility = np.trace(precision @ C @ unseen_command_covariance(model, steps, alone) @ C.T)
            if visibility > 0:
                variances[j] += misfit / visibility
    return variances


def state_scale(model: LinearModel) -> Floats:
    """A variance typical of each state, in its own unit: the scale for a restart and for divergence."""
    n = len(model.A)
    A = model.A / max(1.0, float(np.abs(np.linalg.eigvals(model.A)).max()))
    nothing = np.zeros((n, 0))
    driven = np.diag(MultiStepTransition(A, nothing, model.P0 + model.Q).repeated(n).Q)
    seen = np.diag(MultiStepTransition(A.T, nothing, model.C.T @ inverse(model.R) @ model.C).repeated(n).Q)
    with np.errstate(all="ignore"):
        scale = driven + np.where(seen > 0, 1 / seen, 0)
    return np.where((scale > 0) & (scale < 1e250), scale, 1.0)
