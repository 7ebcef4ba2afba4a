"""Products of a family of matrices, taken in any order."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from .subspaces import ON_CIRCLE

LONGEST = 100
"""The most factors in a product."""

_NUMBERS = 40_000_000  # The most numbers that one search may compute,
_AT_ONCE = 4_000_000  # and hold in memory at once.


class Horizon(NamedTuple):
    length: int  # Where the search ended.
    norm: float  # The largest ∞-norm of a product of that length.


def contraction_horizon(family: Floats) -> Horizon:
    """The least m at which every product of m factors has an ∞-norm below 1, or the last m that was tried.

    The ∞-norm is the largest 1-norm of a row, so rows are followed instead of matrices. A row is dropped
    once the worst that the remaining factors can do to it is no worse than a product already seen.
    """
    count, n, _ = family.shape
    wide = np.hstack(list(family))
    worst = [np.ones(n)]  # By length, the largest 1-norm of each row.
    leaders, spent = np.eye(n), 0
    for length in range(1, LONGEST + 1):
        longer = (leaders @ wide).reshape(n, count, n)
        leaders = longer[np.arange(n), np.abs(longer).sum(axis=2).argmax(axis=1)]
        best = np.abs(leaders).sum(axis=1)
        rows, origins = np.eye(n), np.arange(n)
        for left in reversed(range(length)):
            spent += rows.size * count
            if spent > _NUMBERS or rows.size * count > _AT_ONCE:
                return Horizon(length - 1, float(worst[-1].max()))
            rows, origins = (rows @ wide).reshape(-1, n), origins.repeat(count)
            promising = np.abs(rows) @ worst[left] > best[origins] * (1 + 1e-12)
            rows, origins = _distinct(rows[promising], origins[promising])
            if not len(rows):
                break
        norms = np.abs(rows).sum(axis=1)
        for origin in np.unique(origins):
            leaders[origin] = rows[np.where(origins == origin, norms, -1).argmax()]
        worst.append(np.abs(leaders).sum(axis=1))
        if worst[-1].max() < 1:
            break
    return Horizon(len(worst) - 1, float(worst[-1].max()))


def always_decays(family: Floats) -> bool | None:
    """Whether every infinite product tends to zero; None if the search ends undecided.

    No: if a product has an eigenvalue on or outside the unit circle. Yes: if every sequence begins with a
    product of norm below 1. Any norm will do, so one is taken that suits the family.
    """
    count, n, _ = family.shape
    if _lasts(family):
        return False
    P = np.eye(n)
    for _ in range(min(200, 1 + 50 * _NUMBERS // (count * n**3))):
        P = np.eye(n) + (family.mT @ P @ family).mean(axis=0)
        if P.max() > 1e8:
            break
    T = np.linalg.cholesky(P).T
    products = family = T @ family @ np.linalg.inv(T)
    spent = 0
    for _ in range(10 * LONGEST):
        products = products[np.linalg.norm(products, 2, axis=(1, 2)) >= 1]
        if not len(products):
            return True
        spent += products.size * count
        if spent > _AT_ONCE / 4:
            break
        products = (products[:, None] @ family).reshape(-1, n, n)
        if _lasts(products):
            return False
    return None


def _lasts(matrices: Floats) -> bool:
    return bool(np.abs(np.linalg.eigvals(matrices)).max() >= 1 - ON_CIRCLE)


def _distinct(rows: Floats, origins: Integers) -> tuple[Floats, Integers]:
    """Factors that share a block give the same row many times over."""
    table = np.column_stack([rows, origins])
    first = np.unique(table.view(f"V{table.itemsize * table.shape[1]}").ravel(), return_index=True)[1]
    return rows[first], origins[first]
