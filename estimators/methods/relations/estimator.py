"""`relations` as an `Estimator`. A Kalman filter on the plant's `model` adds the states."""

import math
from typing import Any, ClassVar

import numpy as np

from ...arrays import Floats
from ...core.batch_buffers import BatchBuffers
from ...core.estimator import Estimator
from ...core.network import Network, NetworkState
from ...core.results import Output, ResultLayout
from ...core.sample_batch import SampleBatch
from ...core.snapshots import Arrays
from ...kernels.compile import kernel
from ...kernels.dynamics import Dynamics, prepare_reading, prepare_step
from ...kernels.kalman_steps import Workspace, correct, diverged, predict, write_state
from ...models.linear import MultiStepTransition
from ...plant.plant import Plant
from .design import build_design
from .loop import run_relations, skip_rows
from .settings import RelationsSettings
from .state import Scratch, State


class Relations(Estimator):
    """Compares every signal z with several linear predictions of it, each made by a relation:

        e(k) = z(k) - c - Σ w · mean(z_i(k - a), ..., z_i(k - b))

    The relations of a signal differ in how old its own past must be to enter. The alarm is on while an
    error is past its limits, and blames the signal that, put right, mends the most relations.
    """

    settings_type = RelationsSettings
    snapshot_version = 1
    judges_by_filter = False
    example: ClassVar[dict[str, Any]] = {
        "inputs": ["u"],
        "estimator": {
            "kind": "relations",
            "signals": [
                {"name": name, "mean": 0, "spread": 1, "low": -1, "high": 1, "step": 1} for name in "uy"
            ],
            "relations": [
                {
                    "signal": "y",
                    "constant": 0,
                    "terms": [],
                    "deviation": 1,
                    "alarm": [2] * 5,
                    "clear": [1] * 5,
                }
            ],
            "joint_limit": 1,
        },
    }

    def __init__(self, plant: Plant) -> None:
        names = ["nominal", *plant.channels, "unexplained"]
        causes = [*names, "dos:commands", "dos:readings"]
        layout = ResultLayout(
            causes, names, disturbance=True, sensor_bias=True, suspects=True, unfamiliar=True, expected=True
        )
        super().__init__(plant, layout)
        self._require_linear()
        assert isinstance(plant.settings, RelationsSettings)
        self._design = build_design(plant.settings, plant.inputs.names, plant.outputs.names)
        self._state, self._scratch = State.allocate(self._design), Scratch.allocate(self._design)
        self._network, self._traffic = Network.of(plant), NetworkState.allocate(len(plant.channels))
        self._fault_values.trust_ranges(self._design.profiles.low, self._design.profiles.high)
        self._x, self._P = plant.model.x0.copy(), plant.model.P0.copy()
        self._work = Workspace.allocate(len(plant.states), len(plant.outputs))

    def _memory(self) -> Arrays:
        traffic = dict(zip(("ids_ratio", "loss_sums", "loss_ages", "blocked"), self._traffic, strict=True))
        return {"x": self._x, "P": self._P, **traffic, **self._state.arrays()}

    def _losses(self) -> tuple[Network, NetworkState]:
        return self._network, self._traffic

    def _forget_sensor(self, channel: int, blamed: bool) -> None:
        """Its past becomes unknown, and the checks that read it begin afresh."""
        state, fresh, terms = self._state, State.allocate(self._design), self._design.terms
        for field in ("values", "bounds", "latest", "absent", "repeats"):
            getattr(state.history, field)[channel] = getattr(fresh.history, field)[channel]
        reading = np.logical_or.reduceat(terms.signal == channel, terms.start[:-1])
        for field in ("means", "earlier_means", "broken", "signs"):
            getattr(state.checks, field)[reading] = 0
        state.episode.jumps[channel] = 0
        if blamed:  # What is still broken begins an episode of its own.
            joint = state.checks.joint, state.checks.earlier_joint
            for array in (*joint, *state.episode, *state.first, *state.second):
                array.fill(0)

    def _begin(self, x: Floats, P: Floats) -> None:
        """Only the states' filter can diverge. The relations and their alarm go on."""
        self._x[:], self._P[:] = x, P

    def _belief(self) -> tuple[Floats, Floats]:
        return self._x, self._P

    def _skip(self, gap: MultiStepTransition, u: Floats, steps: int) -> None:
        self._x[:], self._P[:] = gap.A @ self._x + gap.B @ u, gap.propagate(self._P)
        self._traffic.loss_ages[self._traffic.loss_sums > 0] += steps
        skip_rows(self._design, self._state, steps)

    def _run_guarded(self, buffers: BatchBuffers, start: int, stop: int, first: bool) -> None:
        batch, out = buffers.batch.part(start, stop), buffers.out.part(start, stop)
        if buffers.unknown_commands is not None:
            batch = batch._replace(u=batch.u.copy())
            batch.u[1:][buffers.unknown_commands[start:stop]] = np.nan
        run_relations(self._design, self._state, self._network, self._traffic, self._scratch, batch, out)
        causes, probabilities = out.cause.copy(), out.probabilities.copy()
        super()._run_guarded(buffers, start, stop, first)
        np.copyto(out.cause, causes)  # A sample that breaks the filter keeps its verdict.
        np.copyto(out.probabilities, probabilities)

    def _filter(self, batch: SampleBatch, out: Output, first: bool) -> int:
        return _estimate_states(self._dynamics, self._limits, self._x, self._P, self._work, batch, out, first)


@kernel
def _estimate_states(
    dynamics: Dynamics,
    limits: Floats,
    x: Floats,
    P: Floats,
    work: Workspace,
    batch: SampleBatch,
    out: Output,
    first: bool,
) -> int:
    for i in range(len(batch.y)):
        if i > 0 or not first:
            prepare_step(dynamics, x, batch.u[i])
            predict(dynamics, x, P, work)
        prepare_reading(dynamics, x, batch.u[i + 1])
        out.misfit[i] = correct(dynamics, x, P, batch.y[i], work)
        out.freedom[i] = work.taken[0]
        if diverged(x, P, limits) or math.isnan(out.misfit[i]):
            return i
        write_state(x, P, out.x[i], out.x_variance[i])
    return len(batch.y)
