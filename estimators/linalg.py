"""Operations on covariance matrices that do not depend on the units of the signals."""

import numpy as np

from .arrays import Floats


def correlation_of(P: Floats) -> tuple[Floats, Floats]:
    """P with its units taken out, and those units. Tests on it do not depend on the plant's units."""
    scale = np.sqrt(np.diag(P))
    scale[scale == 0] = 1
    return P / np.outer(scale, scale), scale


def symmetric(P: Floats) -> Floats:
    return (P + P.T) / 2


def root(P: Floats) -> Floats:
    """L with L Lᵀ = P, for a P that may be singular. It is unique, so seeded draws are the same anywhere."""
    correlation, scale = correlation_of(P)
    values, vectors = np.linalg.eigh(correlation)
    return np.asarray(scale[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T)


def inverse(S: Floats) -> Floats:
    """The inverse of a covariance whose entries may differ by many orders of magnitude."""
    correlation, scale = correlation_of(S)
    return np.asarray(np.linalg.pinv(correlation, hermitian=True) / np.outer(scale, scale))
