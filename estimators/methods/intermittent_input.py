"""The intermittent unknown-input filter of Keller et al. (2016) and Chabir et al. (2018)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..arrays import Flags, Floats
from ..core.estimator import Estimator
from ..core.results import NO_CAUSE, Output, ResultLayout
from ..core.sample_batch import SampleBatch
from ..core.snapshots import Arrays
from ..errors import PlantError
from ..kernels.algebra import add_outer
from ..kernels.compile import kernel, step
from ..kernels.dynamics import Dynamics
from ..kernels.kalman_steps import Workspace, absorb, correct, correct_column, diverged
from ..kernels.simd import add, assign, combine, dot, fill, padded, widened, zeros
from ..kernels.suspicion import suspicion_of
from ..linalg import correlation_of, inverse
from ..models.linear import MultiStepTransition
from ..plant.plant import Plant
from ..plant.schema import Settings

_DEPENDENT = 1e-12  # The share of a signature's energy below which it is a mix of the others.
# Standard deviations, as multiples of the usual one of a channel's estimate.
_DIFFUSE = 1e3  # Of the prior on a channel that missing readings hide.
_UNKNOWN = 30.0  # Above this, the estimate is reported as null.


class IntermittentInputSettings(Settings):
    use_acks: bool = True


class Transition(NamedTuple):
    """X(k+1) = F X(k) + G ū(k) + drift + w(k), with F = [A B; 0 I] and G = [B; 0]."""

    AB: Floats
    F_columns: Floats
    G_columns: Floats
    drift: Floats


class Channels(NamedTuple):
    entries: Floats  # The columns of [B; I], as rows.
    deviations: Floats  # Of each channel's estimate after one sample, from a known state.
    limit: float
    use_acks: bool


class State(NamedTuple):
    """X, and every row that is laid out like X, is padded with zeros to whole vectors."""

    X: Floats
    P: Floats
    streaks: Floats  # Samples in a row in which each channel's test fired.


class IntermittentInput(Estimator):
    """The unbiased minimum-variance estimate of X(k) = [x(k); ν(k-1)] under packet loss.

        x(k+1) = A x(k) + B (ū(k) + ν(k)) + w(k)
        ν_i(k) = anything if ρ_i(k), else ν_i(k-1)

    It is computed in two stages: a Kalman filter for X that takes the free inputs as zero, and a
    least-squares estimate of those inputs from its innovation. The alarm is a test on each ν_i / σ_i.
    """

    settings_type = IntermittentInputSettings
    snapshot_version = 1

    def __init__(self, plant: Plant) -> None:
        n, q, m = len(plant.states), len(plant.inputs), len(plant.outputs)
        super().__init__(plant, ResultLayout(causes=plant.channels[:q], disturbance=True, suspects=True))
        self._symptoms = None  # Describing them would take longer than this filter's whole step.
        self._require_linear()
        settings, model = plant.settings, plant.model
        assert isinstance(settings, IntermittentInputSettings)
        deviations = _usual_deviations(plant)
        width = padded(n + q)
        F = np.block([[model.A, model.B], [np.zeros((q, n)), np.eye(q)]])
        transition = Transition(
            F[:n].copy(), widened(F.T, width), widened(model.B.T, width), widened(-model.B @ model.u0, width)
        )
        self._dynamics.offset[:] = model.y0
        self._channels = Channels(
            transition.F_columns[n:],
            deviations,
            -float(ndtri(settings.false_alarm_rate / (2 * q))),
            settings.use_acks,
        )
        self._state = State(zeros(width), zeros(n + q, width), np.zeros(q))
        work, columns = Workspace.allocate(n, m, width), zeros(q + 1, padded(m + q) + width)
        self._parts = self._dynamics, transition, self._channels, self._limits, self._state, work, columns
        self._begin(model.x0, model.P0)

    def _memory(self) -> Arrays:
        X, P, streaks = self._state
        return {"X": X[: len(P)], "P": P[:, : len(P)], "streaks": streaks}

    def _begin(self, x: Floats, P: Floats) -> None:
        n = len(x)
        for array in self._state:
            array.fill(0)
        self._state.X[:n], self._state.P[:n, :n] = x, P
        if self._steps[0] >= 0:
            self._forget_disturbances()

    def _filter(self, batch: SampleBatch, out: Output, first: bool) -> int:
        return _run(self._parts, batch, out, first)

    def _belief(self) -> tuple[Floats, Floats]:
        n = len(self.plant.states)
        return self._state.X[:n], self._state.P[:n, :n]

    def _skip(self, gap: MultiStepTransition, u: Floats, steps: int) -> None:
        """In a gap the attacker may have changed ν at any step, so it is taken as unknown throughout."""
        state, (n, q), model = self._state, gap.B.shape, self.plant.model
        F = np.block([[gap.A, gap.B], [np.zeros((q, n)), np.eye(q)]])
        wide = (_DIFFUSE * self._channels.deviations) ** 2
        X, P = state.X[: n + q], state.P[:, : n + q]
        X[:] = F @ X
        X[:n] += gap.B @ u
        P[:] = F @ P @ F.T
        P[:n, :n] += (
            MultiStepTransition(model.A, model.B, model.Q + model.B * wide @ model.B.T).repeated(steps).Q
        )
        self._forget_disturbances()
        state.streaks[state.streaks > 0] += steps

    def _forget_disturbances(self) -> None:
        n, P = len(self.plant.states), self._state.P
        P[n:, n : len(P)] += np.diag((_DIFFUSE * self._channels.deviations) ** 2)


def _usual_deviations(plant: Plant) -> Floats:
    """Refuses a plant on which one sample does not reveal every ν."""
    model, names = plant.model, np.array(plant.inputs.names, dtype=object)
    if not len(names):
        raise PlantError("inputs: intermittent-input estimates what is added to commands, and there are none")
    if model.D.any():
        fed = ", ".join(map(repr, names[model.D.any(axis=0)]))
        raise PlantError(f"model.D: intermittent-input needs D = 0, got feed-through from {fed}")
    CB = model.C @ model.B
    CB[np.abs(CB) <= 1e-14 * np.abs(model.C) @ np.abs(model.B)] = 0  # Rounding left over from a cancellation.
    information = CB.T @ inverse(model.R + model.C @ model.Q @ model.C.T) @ CB
    values, vectors = np.linalg.eigh(correlation_of(information)[0])
    hidden = vectors[:, values < 1e2 * _DEPENDENT]
    if hidden.size:
        involved = ", ".join(map(repr, names[np.abs(hidden).max(axis=1) > 1e-4]))
        raise PlantError(
            f"model.B: intermittent-input needs rank(CB) = {len(names)}, got {len(names) - hidden.shape[1]}: "
            f"the next reading does not show, or cannot tell apart, {involved}. The monitor has no such limit"
        )
    return np.sqrt(np.diag(inverse(information)))


Parts = tuple[Dynamics, Transition, Channels, Floats, State, Workspace, Floats]


@kernel
def _run(parts: Parts, batch: SampleBatch, out: Output, first: bool) -> int:
    dynamics, transition, channels, limits, state, work, columns = parts
    X, P, n = state.X, state.P, len(limits)
    for i in range(len(batch.y)):
        free = 0
        if i > 0 or not first:
            free = _release(channels, batch.arrived[i], state, columns)
            _predict(transition, dynamics.Q, X, P, batch.u[i], work)
            if diverged(X, P, limits):
                return i
        out.misfit[i] = correct(dynamics, X, P, batch.y[i], work)
        readings = out.freedom[i] = work.taken[0]
        if free:
            out.misfit[i], used = _estimate_inputs(channels, state, work, columns[:free], columns[-1])
            out.freedom[i] -= used
        if diverged(X, P, limits) or math.isnan(out.misfit[i]):
            return i
        for s in range(n):
            out.x[i, s], out.x_variance[i, s] = X[s], P[s, s]
        for j in range(len(P) - n):
            out.disturbance[i, j], out.disturbance_variance[i, j] = X[n + j], P[n + j, n + j]
        _test(channels, state, readings < len(work.seen), out, i)
    return len(batch.y)


@step
def _predict(transition: Transition, Q: Floats, X: Floats, P: Floats, u: Floats, work: Workspace) -> None:
    """X = F X + G u + drift and P = F P Fᵀ + Q. The rows of F P that belong to ν are those of P."""
    n, size, FP = len(Q), len(P), work.square
    combine(work.vector, X[:size], transition.F_columns)
    combine(X, u, transition.G_columns)
    add(X, 1.0, transition.drift)
    add(X, 1.0, work.vector)
    for i in range(n):
        combine(FP[i], transition.AB[i], P)
    for i in range(n, size):
        assign(FP[i], 1.0, P[i])
    for i in range(size):
        combine(P[i], FP[i, :size], transition.F_columns)
    for i in range(n):
        add(P[i], 1.0, Q[i])


@step
def _release(channels: Channels, arrived: Flags, state: State, columns: Floats) -> int:
    """Forget ν on the channels whose packet arrived, and give each a column. Returns how many."""
    (q, width), size = channels.entries.shape, len(state.P)
    free = 0
    for j in range(q):
        if arrived[j] or not channels.use_acks:
            row = size - q + j
            state.X[row] = 0.0
            for other in range(size):
                state.P[row, other] = state.P[other, row] = 0.0
            assign(columns[free, -width:], channels.deviations[j], channels.entries[j])
            free += 1
    return free


@step
def _estimate_inputs(
    channels: Channels, state: State, work: Workspace, columns: Floats, mean: Floats
) -> tuple[float, int]:
    """The second stage. Returns the misfit that is left, and the degrees of freedom that it used up.

    A row of `columns` is [whitened signature, prior, effect on X].
    """
    m, evidence = len(work.seen), len(mean) - len(state.X)
    rank = len(columns) if work.taken[0] == m else _visible_rank(columns, work, evidence)
    for j in range(len(columns)):
        fill(columns[j, :evidence], 0.0)
        correct_column(columns[j, evidence:], columns[j], work)
        if rank < len(columns):
            columns[j, m + j] = 1.0 / _DIFFUSE
    fill(mean, 0.0)
    assign(mean, 1.0, work.residual)
    assign(mean[evidence:], 1.0, state.X)
    for j in range(len(columns)):
        absorb(columns, j, mean, evidence)
        add_outer(state.P, 1.0, columns[j, evidence:])
    assign(state.X, 1.0, mean[evidence:])
    return dot(mean[:evidence], mean), rank


@step
def _visible_rank(columns: Floats, work: Workspace, evidence: int) -> int:
    """The rank of C B over the readings at hand and the free channels. It uses the signatures as scratch."""
    count, rank = work.taken[0], 0
    for j in range(len(columns)):
        signature = columns[j, :count]
        for i in range(count):
            signature[i] = dot(work.rows[i], columns[j, evidence:])
        energy = dot(signature, signature)
        for earlier in range(j):
            overlap = dot(signature, columns[earlier])
            for i in range(count):
                signature[i] -= overlap * columns[earlier, i]
        own = dot(signature, signature)
        visible = own > _DEPENDENT * max(energy, 1.0)
        assign(signature, 1.0 / math.sqrt(own) if visible else 0.0, signature)
        rank += visible
    return rank


@step
def _test(channels: Channels, state: State, readings_missing: bool, out: Output, i: int) -> None:
    out.cause[i], highest = NO_CAUSE, 0.0
    for j in range(len(state.streaks)):
        deviation = math.sqrt(out.disturbance_variance[i, j])
        if readings_missing and deviation > _UNKNOWN * channels.deviations[j]:
            out.disturbance[i, j] = out.disturbance_variance[i, j] = math.nan
        score = abs(out.disturbance[i, j]) / deviation
        out.suspicion[i, j] = suspicion_of(score, channels.limit)
        state.streaks[j] = state.streaks[j] + 1 if score > channels.limit else 0
        if state.streaks[j] > 0 and score > highest:
            out.cause[i], out.age[i], highest = j, state.streaks[j], score
