"""Turns the numbers of a document into arrays of the right shape. Nothing is broadcast."""

import numpy as np

from ..arrays import Floats
from ..errors import DocumentError
from ..linalg import correlation_of, symmetric
from .validation import describe

LARGEST_ENTRY = 1e100
_ROUNDING = 1e-9  # on the scale of a correlation


def number(key: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise DocumentError(f"{key}: expected a number, got {describe(value)}")
    if not abs(value) <= LARGEST_ENTRY:
        raise DocumentError(f"{key}: expected a number within ±{LARGEST_ENTRY:g}, got {describe(value)}")
    return float(value)


def vector(key: str, value: object, size: int, each: str) -> Floats:
    """Zeros when the key is absent."""
    if value is None:
        return np.zeros(size)
    if not isinstance(value, list) or len(value) != size:
        raise DocumentError(f"{key}: expected a list of {size} (one for each {each}), got {describe(value)}")
    return np.array([number(f"{key}[{i}]", entry) for i, entry in enumerate(value)], dtype=np.float64)


def matrix(key: str, value: object, shape: tuple[int, int], axes: str) -> Floats:
    expected = f"{key}: expected a {shape[0]} x {shape[1]} matrix ({axes})"
    if not isinstance(value, list) or not all(isinstance(row, list) for row in value):
        raise DocumentError(f"{expected} as a list of rows, got {describe(value)}")
    widths = sorted({len(row) for row in value}) or [0]
    if len(widths) > 1:
        raise DocumentError(f"{expected}, got rows of {widths[0]} to {widths[-1]} numbers")
    if (len(value), widths[0]) != shape:
        raise DocumentError(f"{expected}, got {len(value)} x {widths[0]}")
    return np.array([vector(f"{key}[{i}]", row, shape[1], "column") for i, row in enumerate(value)])


def covariance(key: str, value: object, size: int, each: str, *, definite: bool = False) -> Floats:
    """From a number (times I), a list (the diagonal) or a matrix."""
    if not isinstance(value, list):
        result = number(key, value) * np.eye(size)
    elif any(isinstance(row, list) for row in value):
        result = matrix(key, value, (size, size), f"{each}s x {each}s")
    else:
        result = np.diag(vector(key, value, size, each))

    expected = f"{key}: expected a positive {'definite' if definite else 'semidefinite'} covariance"
    variances = np.diag(result)
    if variances.min() < 0 or (definite and variances.min() == 0):
        raise DocumentError(f"{expected}, got a variance of {variances.min():g}")
    correlation, _ = correlation_of(result)
    if np.abs(correlation - correlation.T).max() > 1e3 * _ROUNDING:
        raise DocumentError(f"{expected}, got a matrix that is not symmetric")
    lowest = np.linalg.eigvalsh(correlation)[0]
    if lowest < -_ROUNDING or result[variances == 0].any():
        raise DocumentError(f"{expected}, got a matrix with a negative eigenvalue")
    if definite and lowest < 1e-3 * _ROUNDING:
        raise DocumentError(f"{expected}, got a singular matrix")
    return symmetric(result)
