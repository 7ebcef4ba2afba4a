"""An interacting bank of Kalman filters: one for each of several linear models that follow a Markov chain.

The models share their leading states, which a switch carries over. Any further states belong to one family
of models, and begin from a `fresh` prior whenever the chain enters that family. Probabilities are kept as
logarithms, so that a model can be ruled out by any margin and still return.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from .algebra import add_outer, copy_matrix, normalise
from .compile import step
from .dynamics import Dynamics
from .kalman_steps import Workspace, correct, log_determinant, predict
from .simd import add, assign, dot, fill


class Models(NamedTuple):
    """Linear models of one size, stacked along the first axis."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    Q: Floats
    R: Floats
    drift_at_zero: Floats
    offset_at_zero: Floats

    @staticmethod
    def of(each: Sequence[Dynamics]) -> "Models":
        return Models(*(np.array([getattr(one, name) for one in each]) for name in Models._fields))


class Chain(NamedTuple):
    """The Markov chain over the models."""

    log_transitions: Floats  # From the row's model to the column's.
    shared: int  # The number of leading states that all models have in common.
    fresh_mean: Floats  # For each model, of the states that only its family has.
    fresh_variance: Floats
    families: Integers  # The family of each model. A plain mode is a family by itself.


class Bank(NamedTuple):
    """What the bank remembers, with a row for each model."""

    x: Floats
    P: Floats
    log_probabilities: Floats
    probabilities: Floats
    ages: Floats  # Expected steps since the chain entered the model's family, given that it is there.

    @staticmethod
    def allocate(models: int, states: int) -> "Bank":
        return Bank(np.zeros((models, states)), np.zeros((models, states, states)), *np.zeros((3, models)))

    def stored(self) -> dict[str, Floats]:
        """The arrays under their keys in a snapshot."""
        weights = {"log_probabilities": self.log_probabilities, "probabilities": self.probabilities}
        return {"x": self.x, "P": self.P, **weights, "ages": self.ages}


class Scratch(NamedTuple):
    mixed: Bank
    log_weights: Floats
    weights: Floats
    spread: Floats
    misfits: Floats  # eᵀ S⁻¹ e under each model, from the latest correction.

    @staticmethod
    def allocate(models: int, states: int) -> "Scratch":
        log_weights, weights, misfits = np.zeros((3, models))
        return Scratch(Bank.allocate(models, states), log_weights, weights, np.zeros(states), misfits)


@step
def load_step(models: Models, j: int, u: Floats, extra_noise: Floats, dynamics: Dynamics) -> None:
    """Make `dynamics` the step of model j under the command u. `extra_noise` is added to its Q."""
    copy_matrix(dynamics.A, models.A[j])
    copy_matrix(dynamics.Q, models.Q[j])
    for i in range(len(extra_noise)):
        add(dynamics.Q[i], 1.0, extra_noise[i])
    for i in range(len(dynamics.drift)):
        dynamics.drift[i] = dot(u, models.B[j, i]) + models.drift_at_zero[j, i]


@step
def load_reading(models: Models, j: int, u: Floats, dynamics: Dynamics, work: Workspace) -> None:
    """Make `dynamics` the reading of model j under the command u."""
    copy_matrix(dynamics.C, models.C[j])
    copy_matrix(dynamics.R, models.R[j])
    for i in range(len(dynamics.offset)):
        dynamics.offset[i] = dot(u, models.D[j, i]) + models.offset_at_zero[j, i]
    work.taken[0] = -1  # The whitening at hand is another model's.


@step
def expected_reading(models: Models, j: int, output: int, x: Floats, u: Floats) -> float:
    """Under model j, without noise."""
    direct = dot(u, models.D[j, output]) + models.offset_at_zero[j, output]
    return float(dot(x, models.C[j, output]) + direct)


@step
def mix(chain: Chain, bank: Bank, scratch: Scratch) -> None:
    """Move the chain one step. Each filter becomes the moment-matched mixture of those that lead to it."""
    mixed, count = scratch.mixed, len(bank.x)
    for j in range(count):
        reachable = False
        for i in range(count):
            scratch.log_weights[i] = bank.log_probabilities[i] + chain.log_transitions[i, j]
            reachable = reachable or scratch.log_weights[i] > -math.inf
        if not reachable:  # No model leads here. The filter runs on unmixed, so that it stays finite.
            scratch.log_weights[j] = 0.0
        total = normalise(scratch.log_weights, scratch.weights)
        mixed.log_probabilities[j] = total if reachable else -math.inf
        mixed.ages[j] = 0.0
        for i in range(count):
            if chain.families[i] == chain.families[j]:
                mixed.ages[j] += scratch.weights[i] * (bank.ages[i] + 1.0)
        _merge(chain, bank, j, scratch)
    for j in range(count):
        assign(bank.x[j], 1.0, mixed.x[j])
        copy_matrix(bank.P[j], mixed.P[j])
        bank.log_probabilities[j], bank.ages[j] = mixed.log_probabilities[j], mixed.ages[j]


@step
def _merge(chain: Chain, bank: Bank, j: int, scratch: Scratch) -> None:
    x, P, spread, n = scratch.mixed.x[j], scratch.mixed.P[j], scratch.spread, chain.shared
    for row in range(len(x)):
        fill(P[row], 0.0)
        x[row] = 0.0
        for i in range(len(bank.x)):
            x[row] += scratch.weights[i] * _carried(chain, bank, i, j, row)
    for i in range(len(bank.x)):
        weight, kept = scratch.weights[i], len(x) if chain.families[i] == chain.families[j] else n
        if weight > 0.0:
            for row in range(len(x)):
                spread[row] = _carried(chain, bank, i, j, row) - x[row]
                if row < kept:
                    add(P[row], weight, bank.P[i, row, :kept])
                else:
                    P[row, row] += weight * chain.fresh_variance[j, row - n]
            add_outer(P, weight, spread)


@step
def _carried(chain: Chain, bank: Bank, i: int, j: int, row: int) -> float:
    """One entry of the mean with which the chain comes from model i to model j."""
    kept = row < chain.shared or chain.families[i] == chain.families[j]
    return float(bank.x[i, row] if kept else chain.fresh_mean[j, row - chain.shared])


@step
def predict_all(
    models: Models, bank: Bank, u: Floats, extra_noise: Floats, dynamics: Dynamics, work: Workspace
) -> None:
    """Predict each filter by its own model. `dynamics` is scratch of the models' size."""
    for j in range(len(bank.x)):
        load_step(models, j, u, extra_noise, dynamics)
        predict(dynamics, bank.x[j], bank.P[j], work)


@step
def correct_all(
    models: Models, bank: Bank, y: Floats, u: Floats, dynamics: Dynamics, work: Workspace, scratch: Scratch
) -> float:
    """Correct each filter and apply Bayes' rule.

    Returns the log-likelihood of the readings at hand, without its term in log 2π. It is not finite if no
    model can account for them.
    """
    for j in range(len(bank.x)):
        load_reading(models, j, u, dynamics, work)
        scratch.misfits[j] = correct(dynamics, bank.x[j], bank.P[j], y, work)
        bank.log_probabilities[j] -= 0.5 * (scratch.misfits[j] + log_determinant(work))
    return normalise(bank.log_probabilities, bank.probabilities)


@step
def write_mixture(bank: Bank, mean: Floats, variance: Floats) -> None:
    """The mean and variances of the leading states, over all models."""
    for row in range(len(mean)):
        mean[row] = variance[row] = 0.0
        for j in range(len(bank.x)):
            mean[row] += bank.probabilities[j] * bank.x[j, row]
        for j in range(len(bank.x)):
            spread = bank.x[j, row] - mean[row]
            variance[row] += bank.probabilities[j] * (bank.P[j, row, row] + spread * spread)
