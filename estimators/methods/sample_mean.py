"""Su's sample-mean method: the readings against what the commands alone predict."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from ..arrays import Floats
from ..core.results import NO_CAUSE, Output, ResultLayout
from ..core.sample_batch import SampleBatch
from ..core.single_filter import SingleFilter
from ..kernels.algebra import copy_matrix, largest
from ..kernels.compile import kernel, step
from ..kernels.dynamics import Dynamics, prepare_reading, prepare_step
from ..kernels.kalman_steps import (
    Workspace,
    advance,
    correct,
    diverged,
    innovation,
    innovation_variance,
    predict,
    write_state,
)
from ..kernels.simd import add, assign, dot
from ..kernels.suspicion import suspicion_of
from ..models.linear import MultiStepTransition
from ..plant.plant import Plant
from ..plant.schema import Settings

_CEILING = 1.5  # An average stops at this multiple of its limit, so that it falls back soon after an attack.


class SampleMeanSettings(Settings):
    windows: list[Annotated[int, Field(ge=1, le=10**9)]] = Field(
        default=[1, 8, 32], min_length=1, max_length=16, description="Lengths of the averages, in samples."
    )


class Tests(NamedTuple):
    rates: Floats  # λ for each window.
    limit: float  # In standard deviations.


class State(NamedTuple):
    """The open-loop belief, and an average for each output and window."""

    x: Floats
    P: Floats
    averages: Floats
    variances: Floats
    cross: Floats  # The covariance of each average with the state.
    scores: Floats  # Each average's size, in standard deviations.
    ages: Floats  # Samples since it was last ordinary.
    alarm_age: Floats  # Samples since the alarm's onset, counting that one; 0 without an alarm.


class SampleMean(SingleFilter[State]):
    """Tests averages of the distance between the readings and their open-loop mean.

        x̄(k) = A x̄(k-1) + B ū(k-1)            P(k) = A P(k-1) Aᵀ + Q
        e(k) = y(k) - C x̄(k) - D ū(k)          a(k) = (1 - λ) a(k-1) + λ e(k),  λ = 1 / window

    No reading corrects x̄, so a forged one cannot drag it along. The price is that e is correlated in time;
    the variance of each a is therefore carried exactly, along with its covariance with the state.
    """

    settings_type = SampleMeanSettings
    snapshot_version = 2
    corrects_state = False
    snapshot_keys = ("x", "P", "averages", "variances", "cross", "scores", "ages", "alarm_age")

    def __init__(self, plant: Plant) -> None:
        n, m = len(plant.states), len(plant.outputs)
        super().__init__(plant, ResultLayout(causes=plant.channels[-m:], sensor_bias=True, suspects=True))
        self._require_linear()
        settings = plant.settings
        assert isinstance(settings, SampleMeanSettings)
        rates = 1 / np.unique(settings.windows)
        self._tests = Tests(rates, float(-ndtri(settings.false_alarm_rate / (2 * m * len(rates)))))
        each = m, len(rates)
        shapes = (n,), (n, n), each, each, (*each, n), each, each, (1,)
        self._state = State(*(np.zeros(shape) for shape in shapes))
        self._trial = np.zeros(n), np.zeros((n, n))
        self._work = Workspace.allocate(n, m)
        self._begin(plant.model.x0, plant.model.P0)

    def _filter(self, batch: SampleBatch, out: Output, first: bool) -> int:
        parts = self._dynamics, self._tests, self._limits, self._state, self._trial, self._work
        return _run(parts, batch, out, first)

    def _skip(self, gap: MultiStepTransition, u: Floats, steps: int) -> None:
        state = self._state
        state.x[:], state.P[:] = gap.A @ state.x + gap.B @ u, gap.propagate(state.P)
        state.cross[:] = state.cross @ gap.A.T
        state.ages[state.ages > 0] += steps
        state.alarm_age[state.alarm_age > 0] += steps


Parts = tuple[Dynamics, Tests, Floats, State, tuple[Floats, Floats], Workspace]


@kernel
def _run(parts: Parts, batch: SampleBatch, out: Output, first: bool) -> int:
    dynamics, tests, limits, state, trial, work = parts
    x, P = state.x, state.P
    for i in range(len(batch.y)):
        if i > 0 or not first:
            prepare_step(dynamics, x, batch.u[i])
            predict(dynamics, x, P, work)
            if diverged(x, P, limits):
                return i
            for j in range(len(state.cross)):
                for w in range(len(tests.rates)):
                    advance(dynamics.A, state.cross[j, w], work)
        prepare_reading(dynamics, x, batch.u[i + 1])
        for j in range(len(state.cross)):
            out.sensor_bias[i, j] = innovation(dynamics, x, batch.y[i], j)
            _average(dynamics, tests, state, j, out.sensor_bias[i, j], work)
        assign(trial[0], 1.0, x)  # A correction yields the misfit; this one is made on a copy.
        copy_matrix(trial[1], P)
        out.misfit[i] = correct(dynamics, trial[0], trial[1], batch.y[i], work)
        out.freedom[i] = work.taken[0]
        if math.isnan(out.misfit[i]):
            return i
        write_state(x, P, out.x[i], out.x_variance[i])
        out.cause[i] = _verdict(tests, state)
        out.age[i] = state.alarm_age[0] - 1
        for j in range(len(state.scores) if out.cause[i] != NO_CAUSE else 0):
            highest = state.scores[j, largest(state.scores[j])]
            out.suspicion[i, batch.u.shape[1] + j] = suspicion_of(highest, tests.limit)
    return len(batch.y)


@step
def _average(dynamics: Dynamics, tests: Tests, state: State, j: int, e: float, work: Workspace) -> None:
    """Take e into the averages of output j. A missing reading leaves them as they are."""
    variance = innovation_variance(dynamics, state.P, j, work)  # Leaves P cᵀ in `work.vector`.
    for w in range(len(tests.rates)):
        new, old, cross = tests.rates[w], 1.0 - tests.rates[w], state.cross[j, w]
        if not math.isnan(e):
            shared = 2.0 * old * new * dot(dynamics.C[j], cross)
            state.variances[j, w] = old * old * state.variances[j, w] + shared + new * new * variance
            assign(cross, old, cross)
            add(cross, new, work.vector)
            average, deviation = old * state.averages[j, w] + new * e, math.sqrt(state.variances[j, w])
            state.scores[j, w] = abs(average) / deviation
            ceiling = _CEILING * tests.limit * deviation
            state.averages[j, w] = min(max(average, -ceiling), ceiling)
        # A true average leaves its usual band well before it reaches the limit; a single reading jumps.
        ordinary = state.scores[j, w] <= (min(1.0, tests.limit) if old > 0.0 else tests.limit)
        state.ages[j, w] = 0.0 if ordinary else state.ages[j, w] + 1.0


@step
def _verdict(tests: Tests, state: State) -> int:
    """The output with the highest score over the limit. A new alarm dates from the youngest test to fire."""
    cause, highest, youngest = NO_CAUSE, tests.limit, math.inf
    for j in range(len(state.scores)):
        for w in range(len(tests.rates)):
            if state.scores[j, w] > tests.limit:
                youngest = min(youngest, state.ages[j, w])
            if state.scores[j, w] > highest:
                cause, highest = j, state.scores[j, w]
    if cause == NO_CAUSE:
        state.alarm_age[0] = 0.0
    else:
        state.alarm_age[0] = state.alarm_age[0] + 1.0 if state.alarm_age[0] > 0.0 else youngest
    return cause
