"""What the commands that nobody saw, in a gap, may have done to the state."""

import numpy as np
from scipy.special import chdtri

from ..arrays import Floats
from ..models.linear import LinearModel, Span
from ..parsing.matrices import inverse

_SURPRISE = 0.01  # A first reading with a lower p-value says that the commands left their usual range.


def unseen_effect(model: LinearModel, steps: int, variances: Floats) -> Floats:
    """The state's covariance from commands that were off ū for so many steps, steadily or at random."""
    span = Span(model.A, model.B, model.B * variances @ model.B.T).repeated(steps)
    return np.asarray(span.Q + span.B * variances @ span.B.T)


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
    S = C @ (P + unseen_effect(model, steps, variances)) @ C.T + R
    if not np.isfinite(S).all():
        return variances
    precision = inverse(S)
    misfit = e @ precision @ e
    if misfit > chdtri(len(e), _SURPRISE):
        for j, alone in enumerate(np.eye(len(reach))):
            visibility = np.trace(precision @ C @ unseen_effect(model, steps, alone) @ C.T)
            if visibility > 0:
                variances[j] += misfit / visibility
    return variances


def state_scale(model: LinearModel) -> Floats:
    """A variance typical of each state, in its own unit: the yardstick for "wide" and for "diverged"."""
    n = len(model.A)
    A = model.A / max(1.0, float(np.abs(np.linalg.eigvals(model.A)).max()))
    nothing = np.zeros((n, 0))
    driven = np.diag(Span(A, nothing, model.P0 + model.Q).repeated(n).Q)
    seen = np.diag(Span(A.T, nothing, model.C.T @ inverse(model.R) @ model.C).repeated(n).Q)
    with np.errstate(all="ignore"):
        scale = driven + np.where(seen > 0, 1 / seen, 0)
    return np.where((scale > 0) & (scale < 1e250), scale, 1.0)
