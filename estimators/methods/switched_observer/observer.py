"""Martynova and Zhang's observer for a plant that an attack switches between known modes."""

import math
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from ...arrays import Flags, Floats, Integers
from ...core.results import NO_CAUSE, Output, ResultLayout
from ...core.sample_batch import SampleBatch
from ...core.single_filter import SingleFilter
from ...errors import PlantError
from ...kernels.algebra import copy_matrix
from ...kernels.compile import kernel, step
from ...kernels.dynamics import Dynamics
from ...kernels.imm import Models, expected_reading, load_reading, load_step
from ...kernels.kalman_steps import (
    Workspace,
    correct,
    diverged,
    innovation,
    innovation_variance,
    predict_covariance,
    write_state,
)
from ...kernels.simd import add, assign, dot
from ...models.linear import LinearModel, MultiStepTransition
from ...parsing import matrices
from ...parsing.validation import Matrix, Name, NumberOrVector
from ...plant.plant import Plant
from ...plant.schema import Settings
from .gains import observer_gains

_UNSETTLED = 4.0  # A residual's variance over this multiple of its steady one is the observer's own error.
_SETTLING_STEPS = 2**20


class SwitchedObserverSettings(Settings):
    guide: Literal["both", "ids", "residual"] = "both"
    delta: NumberOrVector = Field(
        default=None, description="The growth of a residual that reopens the choice of mode, in units of y."
    )
    gains: dict[Name, Matrix] | None = None


class Design(NamedTuple):
    models: Models
    gains: Floats
    alike: Flags  # Whether two modes give the same reading of the same state.
    lagged: bool  # All do, so y(k) shows the mode of k-1 and not that of k.
    use_ids: bool
    use_residual: bool
    delta: Floats  # NaN where it follows from the noise,
    quantile: float  # as so many standard deviations.
    steady: Floats  # The variance of each residual, in the mode where it is largest.


class State(NamedTuple):
    x: Floats
    P: Floats
    residual: Floats  # NaN for a missing reading.
    sizes: Floats  # Of the latest residual that each output had.
    mode: Integers
    age: Floats  # Steps since the mode was entered.


class Scratch(NamedTuple):
    """Scratch."""

    states: Floats  # x̂(k) for each mode of the step into k.
    x: Floats
    P: Floats
    gain: Floats  # With zeros for the missing readings.
    extra_noise: Floats  # What commands that nobody saw add to Q.


class SwitchedObserver(SingleFilter[State]):
    """A Luenberger observer whose mode θ follows the IDS flag, the residual, or both.

        r(k) = y(k) - C_θ x̂(k) - D_θ ū(k)        x̂(k+1) = A_θ x̂(k) + B_θ ū(k) + L_θ r(k)

    The guide proposes θ. If |r(k)| > |r(k-1)| + δ on some output, the modes that best explain y(k) take its
    place, and the step into k is made again. P is the covariance of x - x̂ if the chosen modes were right.
    """

    settings_type = SwitchedObserverSettings
    snapshot_version = 1
    snapshot_keys = ("x", "P", "residual", "sizes", "mode", "age")
    example: ClassVar[dict[str, Any]] = {"modes": {"other": {"A": [[0.9]]}}}

    def __init__(self, plant: Plant) -> None:
        n, m = len(plant.states), len(plant.outputs)
        names = ["nominal", *(f"mode:{name}" for name in plant.modes)]
        super().__init__(plant, ResultLayout(causes=names, hypotheses=names))
        self._require_linear()
        if not plant.modes:
            raise PlantError("modes: expected at least one attacked mode for switched-observer, got none")
        self._models = [plant.model, *plant.modes.values()]
        self._design = _design(plant, self._models)
        self._state = State(
            np.zeros(n), np.zeros((n, n)), np.zeros(m), np.zeros(m), np.zeros(1, dtype=np.int64), np.zeros(1)
        )
        shapes = (len(names), n), (n,), (n, n), (n, m), (n, n)
        self._scratch = Scratch(*(np.zeros(shape) for shape in shapes))
        self._loaded = plant.model.affine()
        self._work = Workspace.allocate(n, m)
        self._begin(plant.model.x0, plant.model.P0)

    def _filter(self, batch: SampleBatch, out: Output, first: bool) -> int:
        np.subtract(self._dynamics.Q, self.plant.model.Q, out=self._scratch.extra_noise)
        parts = self._design, self._limits, self._state, self._scratch, self._loaded, self._work
        return _run(parts, batch, out, first)

    def _skip(self, gap: MultiStepTransition, u: Floats, steps: int) -> None:
        """The mode is held. The first step still has the last residual to feed back."""
        state, mode = self._state, self._state.mode[0]
        model, L = self._models[mode], self._design.gains[mode] * ~np.isnan(state.residual)
        u = u + self.plant.model.u0 - model.u0
        x = model.A @ state.x + model.B @ u + L @ np.nan_to_num(state.residual)
        rest = model.transition().repeated(steps - 1)
        state.x[:], state.P[:] = (
            rest.A @ x + rest.B @ u,
            rest.propagate(_error_step(model, L).propagate(state.P)),
        )
        state.residual.fill(np.nan)
        state.age[0] += steps


def _error_step(model: LinearModel, L: Floats) -> MultiStepTransition:
    return MultiStepTransition(model.A - L @ model.C, model.B, model.Q + L @ model.R @ L.T)


def _design(plant: Plant, models: list[LinearModel]) -> Design:
    settings, m = plant.settings, len(plant.outputs)
    assert isinstance(settings, SwitchedObserverSettings)
    gains = observer_gains(plant)
    steady = np.zeros(m)
    for name, model, L in zip(["nominal", *plant.modes], models, gains, strict=True):
        error = _error_step(model, L)
        radius = np.abs(np.linalg.eigvals(error.A)).max()
        if radius >= 1:
            raise PlantError(
                f"estimator.gains.{name}: expected the poles of A - L C inside the unit circle, "
                f"got one of size {radius:.4g}"
            )
        steady = np.fmax(steady, np.diag(model.C @ error.repeated(_SETTLING_STEPS).Q @ model.C.T + model.R))
    alike = np.array([[a.reads_like(b) for a in models] for b in models])
    return Design(
        models=Models.of([model.affine() for model in models]),
        gains=np.array(gains),
        alike=alike,
        lagged=bool(alike.all()),
        use_ids=settings.guide != "residual",
        use_residual=settings.guide != "ids",
        delta=_delta(settings.delta, m),
        quantile=float(-ndtri(settings.false_alarm_rate / (2 * m))),
        steady=steady,
    )


def _delta(given: object, outputs: int) -> Floats:
    if given is None:
        return np.full(outputs, np.nan)
    key = "estimator.delta"
    listed = given if isinstance(given, list) else [matrices.number(key, given)] * outputs
    delta = matrices.vector(key, listed, outputs, "output")
    if delta.min() < 0:
        raise PlantError(f"{key}: expected a number of at least 0, got {delta.min():g}")
    return delta


Parts = tuple[Design, Floats, State, Scratch, Dynamics, Workspace]


@kernel
def _run(parts: Parts, batch: SampleBatch, out: Output, first: bool) -> int:
    design, limits, state, scratch, dynamics, work = parts
    x, P = state.x, state.P
    for i in range(len(batch.y)):
        y, u, moved = batch.y[i], batch.u[i + 1], i > 0 or not first
        _try_steps(design, state, scratch, batch.u[i], moved)
        flag = batch.ids[i if design.lagged else i + 1] if design.use_ids else 0.0
        if design.lagged and not moved:
            flag = 0.0
        before = now = state.mode[0]
        copy_matrix(scratch.P, P)
        for redo in range(2):
            before, now = _choose(design, state, scratch, y, u, flag, redo == 1)
            assign(x, 1.0, scratch.states[before])
            copy_matrix(P, scratch.P)
            if moved:
                load_step(design.models, before, batch.u[i], scratch.extra_noise, dynamics)
                _close_loop(design, state, scratch, before, dynamics)
                predict_covariance(dynamics, P, work)
            load_reading(design.models, now, u, dynamics, work)
            if not (design.use_residual and _grown(design, state, y, dynamics, work)):
                break
        if diverged(x, P, limits):
            return i
        for j in range(len(y)):
            state.residual[j] = innovation(dynamics, x, y, j)
            if not math.isnan(y[j]):
                state.sizes[j] = abs(state.residual[j])
        assign(scratch.x, 1.0, x)  # A correction yields the misfit; this one is made on a copy.
        copy_matrix(scratch.P, P)
        out.misfit[i] = correct(dynamics, scratch.x, scratch.P, y, work)
        out.freedom[i] = work.taken[0]
        if math.isnan(out.misfit[i]):
            return i
        state.age[0] = state.age[0] + 1.0 if now == state.mode[0] else 1.0 * design.lagged
        state.mode[0] = now
        write_state(x, P, out.x[i], out.x_variance[i])
        out.probabilities[i, now] = 1.0
        out.cause[i], out.age[i] = now if now > 0 else NO_CAUSE, state.age[0]
    return len(batch.y)


@step
def _try_steps(design: Design, state: State, scratch: Scratch, u: Floats, moved: bool) -> None:
    """Make the step into this sample under every mode."""
    models = design.models
    for mode in range(len(scratch.states)):
        for row in range(len(state.x)):
            total = state.x[row]
            if moved:
                total = dot(state.x, models.A[mode, row]) + dot(u, models.B[mode, row])
                total += models.drift_at_zero[mode, row]
                for j in range(len(state.residual)):
                    if not math.isnan(state.residual[j]):
                        total += design.gains[mode, row, j] * state.residual[j]
            scratch.states[mode, row] = total


@step
def _choose(
    design: Design, state: State, scratch: Scratch, y: Floats, u: Floats, flag: float, freely: bool
) -> tuple[int, int]:
    """The mode of the step into this sample and the mode to report, as best explain y.

    The choice is among what the flag allows, or made `freely`. Among equals the mode stays as it was.
    """
    held, count = state.mode[0], len(scratch.states)
    best, lowest = (held, held), math.nan
    for turn in range(count):
        before = (held + turn) % count
        # A reading that told the modes apart has settled the earlier step.
        if not (design.lagged or before == held or (freely and design.alike[held, before])):
            continue
        for shift in range(1 if design.lagged else count):
            now = (before + shift) % count
            if freely or _allows(design, flag, held, now):
                cost = 0.0
                for j in range(len(y)):
                    if not math.isnan(y[j]):
                        r = y[j] - expected_reading(design.models, now, j, scratch.states[before], u)
                        cost += r * r / design.steady[j]
                if cost < lowest or math.isnan(lowest):
                    best, lowest = (before, now), cost
    return best


@step
def _allows(design: Design, flag: float, held: int, mode: int) -> bool:
    """A raised flag does not say which attack it is. Silence holds the mode, until the residual ends it."""
    if math.isnan(flag):
        return mode == held or (mode == 0 and design.use_residual)
    return (mode > 0) == (flag > 0.0)


@step
def _close_loop(design: Design, state: State, scratch: Scratch, mode: int, dynamics: Dynamics) -> None:
    """Turn A and Q into the error's A - L C and Q + L R Lᵀ, over the readings that were fed back."""
    L, C, R = scratch.gain, design.models.C[mode], design.models.R[mode]
    for row in range(len(L)):
        for j in range(len(C)):
            L[row, j] = 0.0 if math.isnan(state.residual[j]) else design.gains[mode, row, j]
    for row in range(len(L)):
        for j in range(len(C)):
            add(dynamics.A[row], -L[row, j], C[j])
            weighted = dot(L[row], R[j])
            for column in range(len(L)):
                dynamics.Q[row, column] += weighted * L[column, j]


@step
def _grown(design: Design, state: State, y: Floats, dynamics: Dynamics, work: Workspace) -> bool:
    """Whether some residual grew by more than δ. After a gap, δ also covers the observer's error."""
    for j in range(len(y)):
        variance = innovation_variance(dynamics, state.P, j, work)
        delta, derived = design.delta[j], design.quantile * math.sqrt(variance)
        if math.isnan(delta) or (variance > _UNSETTLED * design.steady[j] and derived > delta):
            delta = derived
        if abs(innovation(dynamics, state.x, y, j)) > state.sizes[j] + delta:
            return True
    return False
