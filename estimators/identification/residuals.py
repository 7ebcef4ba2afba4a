"""Statistics of prediction errors that a few wild rows do not spoil. NaN is an unknown error."""

from itertools import pairwise

import numpy as np

from ..arrays import Floats
from ..linalg import correlation_of, inverse

_FOLDS = 5
_WILD = 3.0  # A row's mean square, beyond which its weight falls.


def folds(count: int) -> list[slice]:
    """Consecutive blocks, since neighbouring rows are alike."""
    return [slice(*ends) for ends in pairwise(np.linspace(0, count, _FOLDS + 1).astype(int))]


def misfits(errors: Floats, S: Floats) -> Floats:
    """eᵀ S⁻¹ e for each row, over the entries that it has and divided by their number."""
    known = ~np.isnan(errors)
    result = np.full(len(errors), np.nan)
    patterns, groups = (
        (known[:1], np.zeros(len(known))) if known.all() else np.unique(known, axis=0, return_inverse=True)
    )
    for group, seen in enumerate(patterns):
        if seen.any():
            rows = errors[groups == group][:, seen]
            result[groups == group] = (rows @ inverse(S[np.ix_(seen, seen)]) * rows).mean(axis=1)
    return result


def robust_covariance(errors: Floats, floor: Floats) -> Floats:
    """About zero, with `floor` added to the variances."""
    errors = _complete(errors)
    S, weights = np.diag(floor), np.ones(len(errors))
    for _ in range(6):
        S = (errors * weights[:, None]).T @ errors / len(errors) + np.diag(floor)
        S += np.diag(np.diag(S)) * (
            1e-9 if len(errors) > 4 * len(S) else 0.05
        )  # Few rows leave it near singular.
        weights = (_WILD / np.maximum(misfits(errors, S), _WILD)) ** 2
    return S


def surprise(errors: Floats, floor: Floats) -> float:
    """The logarithm of the generalised variance, for each output: lower is a better prediction."""
    correlation, scale = correlation_of(robust_covariance(errors, floor))
    return float((np.linalg.slogdet(correlation)[1] + 2 * np.log(scale).sum()) / len(floor))


def _complete(errors: Floats) -> Floats:
    """The whole rows if there are enough. Otherwise zeros fill in, and each column keeps its mean square."""
    known = ~np.isnan(errors)
    if known.all(axis=1).mean() > 0.5:
        return errors[known.all(axis=1)]
    return np.asarray(np.nan_to_num(errors) / np.sqrt(np.maximum(known.mean(axis=0), 1e-9)))
