"""Small dense algebra without BLAS, whose calls cost more than the work at these sizes."""

import math

from ..arrays import Floats
from .compile import step
from .simd import add_product, assign, dot


@step
def multiply(target: Floats, M: Floats, v: Floats) -> None:
    """target = M v."""
    for i in range(len(M)):
        target[i] = dot(M[i], v)


@step
def copy_matrix(target: Floats, source: Floats) -> None:
    for i in range(len(source)):
        assign(target[i], 1.0, source[i])


@step
def add_outer(P: Floats, factor: float, v: Floats) -> None:
    """P += factor v vᵀ."""
    add_product(P, factor, v[: len(P)], v)


@step
def symmetrise(P: Floats) -> None:
    for i in range(len(P)):
        if P[i, i] < 0.0:
            P[i, i] = 0.0
        for j in range(i):
            P[i, j] = P[j, i] = 0.5 * (P[i, j] + P[j, i])


@step
def log_sum(a: float, b: float) -> float:
    """log(exp a + exp b)."""
    high, low = max(a, b), min(a, b)
    return high if low == -math.inf or low < high - 40.0 else high + math.log1p(math.exp(low - high))


@step
def normalise(log_weights: Floats, probabilities: Floats) -> float:
    """Scale the weights to sum to one, in both forms. Returns the logarithm of what they summed to."""
    highest = -math.inf
    for weight in log_weights:
        highest = max(highest, weight)
    total = 0.0
    for i in range(len(log_weights)):
        log_weights[i] -= highest
        probabilities[i] = math.exp(log_weights[i])
        total += probabilities[i]
    log_total = math.log(total)
    for i in range(len(log_weights)):
        log_weights[i] -= log_total
        probabilities[i] /= total
    return highest + log_total


@step
def largest(values: Floats) -> int:
    best = 0
    for i in range(1, len(values)):
        if values[i] > values[best]:
            best = i
    return best
