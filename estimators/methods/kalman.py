"""The Kalman filter with the two classic residual tests."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtri

from ..arrays import Floats
from ..core.results import NO_CAUSE, Output, ResultLayout
from ..core.sample_batch import SampleBatch
from ..core.single_filter import SingleFilter
from ..kernels.compile import kernel, step
from ..kernels.dynamics import Dynamics
from ..kernels.kalman_steps import (
    Workspace,
    correct,
    diverged,
    innovation,
    innovation_variance,
    predict,
    write_state,
)
from ..kernels.linearisation import NonlinearTerms, set_reading, set_step
from ..kernels.suspicion import suspicion_of
from ..models.linear import MultiStepTransition
from ..parsing.validation import Positive
from ..plant.plant import Plant
from ..plant.schema import Settings

_CEILING = 1.5  # A sum stops at this multiple of its limit, so that it falls back soon after an attack.


class KalmanSettings(Settings):
    test: Literal["both", "chi-square", "cusum"] = "both"
    drift: Positive = 0.5


class Tests(NamedTuple):
    chi_square: Floats  # The limit for each number of readings at hand.
    cusum: float
    drift: float


class State(NamedTuple):
    x: Floats
    P: Floats
    sums: Floats  # Upward and downward, for each output.
    ages: Floats  # Samples since each sum was zero.
    streak: Floats  # Samples in a row over the chi-square limit.


class Kalman(SingleFilter[State]):
    """The Kalman filter, with a chi-square test on each sample and a CUSUM on each output.

        x(k|k-1) = A x(k-1) + B ū(k-1)        e(k) = y(k) - C x(k|k-1) - D ū(k)
        x(k) = x(k|k-1) + K(k) e(k)           S(k) = C P(k|k-1) Cᵀ + R

    The chi-square test fires when eᵀ S⁻¹ e passes its quantile. The sums g(k) = max(0, g(k-1) ± z(k) - κ)
    run on z = e_j / √S_jj, and fire above h. Without an attack P(g > h) ≤ exp(-2 κ h), which gives h.
    On a nonlinear plant it is the extended Kalman filter.
    """

    settings_type = KalmanSettings
    snapshot_version = 2
    snapshot_keys = ("x", "P", "sums", "ages", "streak")

    def __init__(self, plant: Plant) -> None:
        n, m = len(plant.states), len(plant.outputs)
        settings = plant.settings
        assert isinstance(settings, KalmanSettings)
        causes = [*plant.channels[-m:], "unexplained"]
        super().__init__(plant, ResultLayout(causes, suspects=settings.test != "chi-square"))
        rate = settings.false_alarm_rate / (2 if settings.test == "both" else 1)
        chi_square = np.full(m + 1, np.inf)
        if settings.test != "cusum":
            chi_square[1:] = chdtri(np.arange(1, m + 1), rate)
        cusum = math.inf if settings.test == "chi-square" else math.log(2 * m / rate) / (2 * settings.drift)
        self._tests = Tests(chi_square, cusum, float(settings.drift))
        self._state = State(np.zeros(n), np.zeros((n, n)), np.zeros((m, 2)), np.zeros((m, 2)), np.zeros(1))
        self._work = Workspace.allocate(n, m)
        self._begin(plant.model.x0, plant.model.P0)

    def _filter(self, batch: SampleBatch, out: Output, first: bool) -> int:
        parts = self._nonlinear, self._dynamics, self._tests, self._limits, self._state, self._work
        return _run(parts, batch, out, first)

    def _skip(self, gap: MultiStepTransition, u: Floats, steps: int) -> None:
        state = self._state
        state.x[:], state.P[:] = gap.A @ state.x + gap.B @ u, gap.propagate(state.P)
        state.ages[state.sums > 0] += steps
        state.streak[state.streak > 0] += steps


Parts = tuple[NonlinearTerms, Dynamics, Tests, Floats, State, Workspace]


@kernel
def _run(parts: Parts, batch: SampleBatch, out: Output, first: bool) -> int:
    nonlinear, dynamics, tests, limits, state, work = parts
    x, P = state.x, state.P
    for i in range(len(batch.y)):
        if i > 0 or not first:
            set_step(nonlinear, dynamics, x, P, batch.u[i])
            predict(dynamics, x, P, work)
            if diverged(x, P, limits):
                return i
        set_reading(nonlinear, dynamics, x, batch.u[i + 1], work)
        if tests.cusum < math.inf:
            _accumulate(dynamics, tests, state, batch.y[i], work)
        out.misfit[i] = correct(dynamics, x, P, batch.y[i], work)
        out.freedom[i] = work.taken[0]
        if diverged(x, P, limits) or math.isnan(out.misfit[i]):
            return i
        write_state(x, P, out.x[i], out.x_variance[i])
        state.streak[0] = state.streak[0] + 1 if out.misfit[i] > tests.chi_square[work.taken[0]] else 0
        out.cause[i], out.age[i] = _verdict(tests, state)
        if out.cause[i] != NO_CAUSE and tests.cusum < math.inf:
            for j in range(len(state.sums)):
                highest = max(state.sums[j, 0], state.sums[j, 1])
                out.suspicion[i, batch.u.shape[1] + j] = suspicion_of(highest, tests.cusum)
    return len(batch.y)


@step
def _accumulate(dynamics: Dynamics, tests: Tests, state: State, y: Floats, work: Workspace) -> None:
    for j in range(len(y)):
        z = innovation(dynamics, state.x, y, j) / math.sqrt(innovation_variance(dynamics, state.P, j, work))
        for side in range(2):
            if not math.isnan(z):
                total = state.sums[j, side] + (z if side == 0 else -z) - tests.drift
                state.sums[j, side] = min(max(total, 0.0), _CEILING * tests.cusum)
            state.ages[j, side] = state.ages[j, side] + 1 if state.sums[j, side] > 0 else 0


@step
def _verdict(tests: Tests, state: State) -> tuple[int, float]:
    """The output with the highest sum over the limit (the oldest among equals), or else `unexplained`."""
    outputs = len(state.sums)
    cause, best = NO_CAUSE, (tests.cusum, math.inf)
    for j in range(outputs):
        for side in range(2):
            if (state.sums[j, side], state.ages[j, side]) > best:
                cause, best = j, (state.sums[j, side], state.ages[j, side])
    if cause != NO_CAUSE:
        return cause, best[1] - 1
    return (outputs if state.streak[0] > 0 else NO_CAUSE), state.streak[0] - 1
