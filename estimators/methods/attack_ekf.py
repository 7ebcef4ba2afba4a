"""Extended Kalman filters for readings that are falsified or blocked at random, as in Liu et al. (2016)."""

import math
from dataclasses import replace
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from scipy.special import chdtri

from ..arrays import Floats
from ..core.results import NO_CAUSE, Output, ResultLayout
from ..core.sample_batch import SampleBatch
from ..core.single_filter import SingleFilter
from ..errors import PlantError
from ..kernels.algebra import add_outer, copy_matrix, log_sum, multiply
from ..kernels.compile import kernel, step
from ..kernels.dynamics import Dynamics
from ..kernels.kalman_steps import (
    Workspace,
    correct,
    diverged,
    innovation,
    log_determinant,
    predict,
    whiten,
    write_state,
)
from ..kernels.linearisation import NonlinearTerms, set_reading, set_step
from ..kernels.simd import add, assign, dot, fill
from ..models.attack_signatures import settled_covariance
from ..models.linear import LinearModel, MultiStepTransition
from ..parsing import matrices
from ..parsing.validation import Covariance, Share
from ..plant.plant import Plant
from ..plant.schema import Settings

NOMINAL, INJECTED, BLOCKED, UNEXPLAINED = range(4)
_BLOCKED_AS = ("missing", "zeros", "previous")
_AS_MISSING, _AS_ZEROS = 0, 1
_USUAL_BOUND = 10.0  # Deviations of a reading's noise.
_USUAL_SLACK = 0.01


class AttackEkfSettings(Settings):
    method: Literal["mixture", "bound"] = "mixture"
    injection_rate: Share = 0.1
    injection_bound: Covariance = None
    dos_rate: Share = 0.0
    linearisation_error: Share | None = None
    blocked_as: Literal["missing", "zeros", "previous"] = "missing"


class Rules(NamedTuple):
    bound: bool
    chance: float  # That a sample which is not blocked is falsified.
    blockable: bool
    blocked_as: int
    slack: float  # l, the bound on the linearisation's relative error.
    inflation: float  # (1 + p ε)(1 + l)
    clean_R: Floats
    R: Floats  # Of a reading that is, or may be, falsified.
    chi_square: Floats  # The alarm's limit for each number of readings at hand.


class State(NamedTuple):
    x: Floats
    P: Floats
    previous: Floats  # The latest readings.
    streak: Floats


class Scratch(NamedTuple):
    x: Floats
    P: Floats
    y: Floats
    R: Floats


class AttackEkf(SingleFilter[State]):
    """x(k+1) = f(x(k), ū(k)) + w(k),  y(k) = h(x(k), ū(k)) + v(k) + α(k) a(k), unless y(k) is blocked.

    α is one with probability p, and a is unknown within an ellipsoid. `mixture` weighs α = 0 against α = 1
    on each sample. `bound` takes the gain that minimises an upper bound on the error's second moment.
    docs/methods/attack-ekf.md has the derivation.
    """

    settings_type = AttackEkfSettings
    snapshot_version = 1
    snapshot_keys = ("x", "P", "previous", "streak")
    example: ClassVar = {
        "model": {"kind": "nonlinear", "f": ["sin(x1)"], "h": ["x1"], "Q": 1, "R": 1, "P0": 1}
    }

    def __init__(self, plant: Plant) -> None:
        settings, model = plant.settings, plant.model
        assert isinstance(settings, AttackEkfSettings)
        bound, names = settings.method == "bound", ["nominal", "injected", "blocked"]
        super().__init__(
            plant, ResultLayout([*names, "unexplained"], () if bound else names, sensor_bias=not bound)
        )
        if settings.injection_rate + settings.dos_rate >= 1:
            raise PlantError("estimator: expected injection_rate and dos_rate to sum to less than 1")
        n, m = len(plant.states), len(plant.outputs)
        chance, ellipsoid = (
            settings.injection_rate / (1 - settings.dos_rate),
            np.diag(_radii(settings, model) ** 2),
        )
        slack, inflation, R = 0.0, 1.0, model.R + ellipsoid / m
        if bound:
            given = settings.linearisation_error
            slack = float(_USUAL_SLACK * (not plant.dynamics.is_linear) if given is None else given)
            inflation, R = _tightest_bound(model, chance, slack, ellipsoid, self._scale)
            self._nonlinear.Pi[:] *= 2  # xᵀΓx ≤ 2 x̂ᵀΓx̂ + 2 eᵀΓe, since e need not be orthogonal to x̂.
        limits = np.append(np.inf, chdtri(np.arange(1, m + 1), settings.false_alarm_rate))
        blocked_as = _BLOCKED_AS.index(settings.blocked_as)
        rules = Rules(bound, chance, settings.dos_rate > 0, blocked_as, slack, inflation, model.R, R, limits)
        self._state = State(np.zeros(n), np.zeros((n, n)), np.full(m, np.nan), np.zeros(1))
        scratch = Scratch(np.zeros(n), np.zeros((n, n)), np.zeros(m), np.zeros((m, m)))
        work = Workspace.allocate(n, m)
        self._parts = self._nonlinear, self._dynamics, rules, self._limits, self._state, work, scratch
        self._begin(model.x0, model.P0)

    def _begin(self, x: Floats, P: Floats) -> None:
        self._state.x[:], self._state.P[:], self._state.streak[:] = x, P, 0

    def _filter(self, batch: SampleBatch, out: Output, first: bool) -> int:
        return _run(self._parts, batch, out, first)

    def _skip(self, gap: MultiStepTransition, u: Floats, steps: int) -> None:
        state = self._state
        state.x[:], state.P[:], state.streak[:] = gap.A @ state.x + gap.B @ u, gap.propagate(state.P), 0


def _radii(settings: AttackEkfSettings, model: LinearModel) -> Floats:
    given, key, m = settings.injection_bound, "estimator.injection_bound", len(model.R)
    if given is None:
        return np.asarray(_USUAL_BOUND * np.sqrt(np.diag(model.R)))
    radii = matrices.vector(key, given if isinstance(given, list) else [given] * m, m, "output")
    if radii.min() < 0:
        raise PlantError(f"{key}: expected no negative number, got {radii.min():g}")
    return radii


def _tightest_bound(
    model: LinearModel, chance: float, slack: float, ellipsoid: Floats, scale: Floats
) -> tuple[float, Floats]:
    """The inflation and the noise that stands for the attack, for the ε whose bound settles lowest."""

    def terms(epsilon: float) -> tuple[float, Floats]:
        inflation = 1 + chance * epsilon
        return inflation * (1 + slack), (model.R + chance * (1 + 1 / epsilon) / inflation * ellipsoid) / (
            1 + slack
        )

    def size(candidate: tuple[float, Floats]) -> float:
        inflation, R = candidate
        P = settled_covariance(replace(model, A=math.sqrt(inflation) * (1 + slack) * model.A, R=R), scale)
        return float(np.log(np.abs(np.diag(P))).sum())

    return min(map(terms, np.geomspace(0.01, 10, 19).tolist()), key=size)


Parts = tuple[NonlinearTerms, Dynamics, Rules, Floats, State, Workspace, Scratch]


@kernel
def _run(parts: Parts, batch: SampleBatch, out: Output, first: bool) -> int:
    nonlinear, dynamics, rules, limits, state, work, scratch = parts
    x, P = state.x, state.P
    for i in range(len(batch.y)):
        if i > 0 or not first:
            set_step(nonlinear, dynamics, x, P, batch.u[i])
            _scale(P, (1.0 + rules.slack) ** 2)
            predict(dynamics, x, P, work)
            if diverged(x, P, limits):
                return i
        set_reading(nonlinear, dynamics, x, batch.u[i + 1], work)
        count = _take_readings(rules, state, batch.y[i], scratch.y)
        copy_matrix(scratch.R, rules.R)
        if rules.bound and count:
            _cover_reading(dynamics.C, P, rules.slack, scratch.R, work)
            misfit = out.misfit[i] = _correct_with(scratch.R, dynamics, x, P, scratch.y, work)
            _scale(P, rules.inflation)
            cause = UNEXPLAINED
        elif count:
            misfit, cause = _weigh(dynamics, rules, state, work, scratch, out, i), INJECTED
        else:
            misfit, cause, out.misfit[i] = 0.0, NO_CAUSE, 0.0
            if not rules.bound:
                chances = out.probabilities[i]
                chances[BLOCKED] = 1.0 if rules.blockable else 0.0
                chances[INJECTED] = (1.0 - chances[BLOCKED]) * rules.chance
                chances[NOMINAL] = 1.0 - chances[BLOCKED] - chances[INJECTED]
                fill(out.sensor_bias[i], 0.0)
        if diverged(x, P, limits) or math.isnan(misfit):
            return i
        write_state(x, P, out.x[i], out.x_variance[i])
        state.streak[0] = state.streak[0] + 1 if misfit > rules.chi_square[count] else 0
        out.freedom[i], out.age[i] = count, state.streak[0] - 1
        out.cause[i] = cause if state.streak[0] > 0 else NO_CAUSE
    return len(batch.y)


@step
def _take_readings(rules: Rules, state: State, y: Floats, readings: Floats) -> int:
    """Copy the readings, or none if they are what a blocked sample looks like. Returns how many there are."""
    count = alike = 0
    for j in range(len(y)):
        readings[j] = y[j]
        if not math.isnan(y[j]):
            count += 1
            alike += y[j] == (0.0 if rules.blocked_as == _AS_ZEROS else state.previous[j])
            state.previous[j] = y[j]
    return 0 if rules.blocked_as != _AS_MISSING and alike == count else count


@step
def _correct_with(R: Floats, dynamics: Dynamics, x: Floats, P: Floats, y: Floats, work: Workspace) -> float:
    copy_matrix(dynamics.R, R)
    work.taken[0] = -1
    return correct(dynamics, x, P, y, work)


@step
def _weigh(
    dynamics: Dynamics, rules: Rules, state: State, work: Workspace, scratch: Scratch, out: Output, i: int
) -> float:
    """Correct once as clean and once as falsified, and merge the two. Returns the clean one's misfit."""
    x, P, y, bias = state.x, state.P, scratch.y, out.sensor_bias[i]
    assign(scratch.x, 1.0, x)
    copy_matrix(scratch.P, P)
    falsified = _correct_with(scratch.R, dynamics, scratch.x, scratch.P, y, work)
    log_falsified = math.log(rules.chance) - 0.5 * (falsified + log_determinant(work))
    for j in range(len(y)):  # â = (R' - R) R'⁻¹ (y - h(x̂)), where R' is the noise when falsified.
        work.raw[j] = 0.0 if math.isnan(y[j]) else innovation(dynamics, scratch.x, y, j)
    whiten(work.residual, work.raw, work)
    fill(bias, 0.0)
    for row in range(work.taken[0]):
        add(bias, work.residual[row], work.whitener[row])

    clean = _correct_with(rules.clean_R, dynamics, x, P, y, work)
    log_clean = math.log1p(-rules.chance) - 0.5 * (clean + log_determinant(work))
    p = math.exp(log_falsified - log_sum(log_clean, log_falsified))
    for j in range(len(y)):
        bias[j] *= p * (rules.R[j, j] - rules.clean_R[j, j])
    assign(x, -1.0, x)
    add(x, 1.0, scratch.x)  # The difference of the means.
    _scale(P, 1.0 - p)
    for row in range(len(P)):
        add(P[row], p, scratch.P[row])
    add_outer(P, p * (1.0 - p), x)
    assign(x, p - 1.0, x)
    add(x, 1.0, scratch.x)
    out.probabilities[i, NOMINAL], out.probabilities[i, INJECTED], out.probabilities[i, BLOCKED] = (
        1.0 - p,
        p,
        0.0,
    )
    out.misfit[i] = falsified if p > 0.5 else clean
    return clean


@step
def _cover_reading(C: Floats, P: Floats, slack: float, R: Floats, work: Workspace) -> None:
    """R += l C P Cᵀ, the share of the linearisation's error that acts like noise."""
    for i in range(len(C)):
        multiply(work.vector, P, C[i])
        for j in range(len(C)):
            R[i, j] += slack * dot(C[j], work.vector)


@step
def _scale(P: Floats, factor: float) -> None:
    for row in range(len(P)):
        assign(P[row], factor, P[row])
