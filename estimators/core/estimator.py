"""The one interface of every estimator, and the rules about samples that they all share."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import PlantError
from ..kernels.compile import kernel
from ..models.linear import MultiStepTransition
from ..plant.plant import Plant
from ..plant.schema import Settings
from . import gap_uncertainty
from .batch_buffers import BatchBuffers
from .conditioning import Conditioner
from .input_hold import InputHold, hold
from .limits import LARGEST_VALUE
from .results import NO_CAUSE, Output, ResultLayout, Results
from .sample_batch import SampleBatch
from .sample_validation import SampleValidator
from .snapshots import Arrays, Snapshot, refusing_damage
from .symptoms import SymptomTracker

# Variances, as multiples of `gap_uncertainty.state_scale`.
_WIDE = 1e6
_WIDE_IF_NONLINEAR = 1e2  # A linearisation does not hold over a wider range.
_DIVERGED = 1e14


class Estimator(ABC):
    """Takes a plant's samples in blocks. Any split into blocks gives the same results.

    Make one with `create_estimator`. It is not safe to call from two threads at once.
    """

    settings_type: ClassVar[type[Settings]]
    snapshot_version: ClassVar[int]  # Goes up when `_memory` gains a key.

    def __init__(self, plant: Plant, layout: ResultLayout) -> None:
        self.plant = plant
        self._layout = layout
        self._validator = SampleValidator(
            len(plant.inputs), len(plant.outputs), plant.network.channels == "single"
        )
        self._dynamics, self._nonlinear, self._process_noise = plant.dynamics.kernel_arrays()
        self._scale = gap_uncertainty.state_scale(plant.model)
        self._limits = _DIVERGED * self._scale
        self._conditioner = Conditioner.of(plant)
        self._symptoms = SymptomTracker(plant) if layout.suspects else None
        self._input_hold = InputHold.at_rest(plant.model.u0)
        self._steps = np.full(2, -1, dtype=np.int64)  # The first k and the latest.
        self._origin = plant.model.x0.copy()
        self._restart_point = plant.model.x0.copy()  # The latest estimate, where a restart begins.

    @property
    def next_k(self) -> int | None:
        """The step that the next sample has by default; None before the first."""
        return self._steps.item(1) + 1 or None

    def run(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        rho: ArrayLike | None = None,
        ids: ArrayLike | None = None,
        k: ArrayLike | None = None,
    ) -> Results:
        """Take samples, one row each: all of them, or none and raise `SampleError`.

        NaN is a missing reading in `y`, a held command in `u` and a silent IDS in `ids`. `rho` has one value
        a sample, or one for each command. `k` rises; a jump in it is a gap.
        """
        lines = self._validator.to_lines(y, u, rho, ids, k, self.next_k or 0)
        buffers = BatchBuffers(self.plant, self._layout, lines)
        self._run(buffers)
        return buffers.results

    def run_lines(self, lines: Sequence[Sequence[float | None]]) -> list[dict[str, Any]]:
        """`run` and `Results.rows` for the service, whose samples are lines of plain values. None is NaN."""
        buffers = BatchBuffers(
            self.plant, self._layout, np.array(lines, np.float64).reshape(-1, self._validator.width)
        )
        self._run(buffers)
        return buffers.results.rows()

    def snapshot(self) -> bytes:
        """Everything that the estimator remembers, as versioned JSON."""
        content = Snapshot(self.snapshot_version, self._labels(), self._remembered())
        return content.encode(self.plant.kind, self._fingerprint)

    def restore(self, snapshot: bytes) -> None:
        """Return to a snapshot taken with the same plant file, or raise `SnapshotError`."""
        arrays = self._remembered()
        with refusing_damage():
            stored = Snapshot.decode(snapshot, self.plant.kind, self._fingerprint, arrays)
            self._migrate(stored)
            if stored.version < self.snapshot_version:  # Arrays that were added since start fresh.
                fresh = type(self)(self.plant)._remembered()  # type: ignore[call-arg]
                stored = stored._replace(arrays=fresh | stored.arrays)
            stored.copy_into(arrays, self.snapshot_version)

    @abstractmethod
    def _memory(self) -> Arrays:
        """The method's state, as arrays that it changes in place, under their keys in a snapshot."""

    def _labels(self) -> dict[str, list[str]]:
        """Names for the rows of `_memory`, where another release may have other rows."""
        return {}

    def _migrate(self, stored: Snapshot) -> None:  # noqa: B027
        """Change the arrays of another release's snapshot to fit this estimator, which stays as it is."""

    @abstractmethod
    def _begin(self, x: Floats, P: Floats) -> None:
        """Forget everything, and take this as the belief about the next sample's state."""

    @abstractmethod
    def _filter(self, batch: SampleBatch, out: Output, first: bool) -> int:
        """Run the kernel, without a prediction before the `first` sample since `_begin`.

        Returns the number of samples done, which is short if the filter diverged.
        """

    @abstractmethod
    def _belief(self) -> tuple[Floats, Floats]:
        """The mean and covariance of the state."""

    @abstractmethod
    def _skip(self, gap: MultiStepTransition, u: Floats, steps: int) -> None:
        """Predict over a gap of so many steps, in which x becomes `gap.A @ x + gap.B @ u`."""

    def _run(self, buffers: BatchBuffers) -> None:
        self._validator.check_values(
            buffers.lines, self._steps.item(1) + 1, buffers.results.k, buffers.batch.y
        )
        start, count = 0, len(buffers.lines)
        if self._conditioner:
            start = self._run_conditioned(self._conditioner, buffers)
        while start < count:
            start = self._run_segment(buffers, start, count)
        if self._symptoms and buffers.results.symptoms is not None:
            self._symptoms.describe(buffers.lines, buffers.out, buffers.results.symptoms)
        buffers.finish(self._steps.item(0))

    def _run_conditioned(self, conditioner: Conditioner, buffers: BatchBuffers) -> int:
        """Apply the signals' keys, and take samples until no command is unknown. Returns how many."""
        unknown, newest = conditioner.apply(buffers.lines)
        buffers.batch.y[:], buffers.unknown_commands = buffers.lines[:, self._validator.y], unknown
        start, commands = 0, self._input_hold
        for row in np.flatnonzero(unknown.any(axis=1)).tolist():
            while start <= row:
                start = self._run_segment(buffers, start, row + 1)
            commands.variance[:] = np.maximum(
                commands.variance, unknown[row] * commands.reach(newest[row]) ** 2
            )
        return start

    def _run_segment(self, buffers: BatchBuffers, start: int, stop: int) -> int:
        """Take samples from `start` while the process noise stays the same. Returns where it stopped."""
        k, latest = buffers.results.k, self._steps.item(1)
        first = latest < 0
        if first:
            self._steps[0] = k[start]
        missed = 0 if first else k.item(start) - latest - 1
        extra_noise = None
        if missed:
            extra_noise = self._cross_gap(missed, buffers.lines[start])
        elif any(self._input_hold.variance.tolist()):
            B = self.plant.dynamics.linearise(self._belief()[0], self._input_hold.held)[0].B
            extra_noise = B * self._input_hold.variance @ B.T
        if extra_noise is not None and (missed or not self.plant.dynamics.is_linear):
            stop = start + 1  # That noise is right for this one step only.
        stop = hold(self._input_hold, buffers.lines, start, stop, buffers.batch)
        if extra_noise is None:
            self._run_guarded(buffers, start, stop, first)
        else:
            usual = self._process_noise.copy()
            self._process_noise += extra_noise
            self._run_guarded(buffers, start, stop, first)
            self._process_noise[:] = usual
        self._steps[1] = k.item(stop - 1)
        return stop

    def _cross_gap(self, missed: int, line: Floats) -> Floats | None:
        """Predict up to the step before this sample. Returns the covariance that unseen commands add."""
        dynamics, commands, sent = self.plant.dynamics, self._input_hold, line[self._validator.u]
        latest = np.where((line[self._validator.rho] != 0) & ~np.isnan(sent), sent, commands.held)
        with np.errstate(all="ignore"):  # On overflow the kernel finds the filter diverged.
            self._skip(*dynamics.over_gap(self._belief()[0], commands.held, missed), missed)
            if not len(sent):
                return None
            x, P = self._belief()
            model, following, _ = dynamics.linearise(x, commands.held)
            innovation = line[self._validator.y] - dynamics.linearise(following, latest)[2]
            reach = np.maximum(commands.reach(latest), np.sqrt(commands.variance))
            predicted = model.transition().propagate(P)
            variances = gap_uncertainty.command_variances(model, missed, reach, predicted, innovation)
            commands.variance[:] = np.nan_to_num(variances, posinf=0)
            return gap_uncertainty.unseen_command_covariance(model, missed, commands.variance)

    def _require_linear(self) -> None:
        if not self.plant.dynamics.is_linear:
            raise PlantError(
                f"estimator.kind: {self.plant.kind} needs a linear model; monitor takes this one"
            )

    def _run_guarded(self, buffers: BatchBuffers, start: int, stop: int, first: bool) -> None:
        """Run the kernel. Where it diverges, begin again from the latest estimate with a wide covariance."""
        batch, out = buffers.batch, buffers.out
        at = start + self._filter(batch.part(start, stop), out.part(start, stop), first)
        while at < stop:
            buffers.results.restarted[at] = True
            wide = np.diag((_WIDE if self.plant.dynamics.is_linear else _WIDE_IF_NONLINEAR) * self._scale)
            if at:
                _save_restart_point(
                    self._restart_point, out.x, out.x_variance, at - 1, self._scale, self._origin
                )
            self._begin(self._restart_point, wide)
            further = self._filter(batch.part(at, stop), out.part(at, stop), True)
            if not further:  # The sample itself breaks the filter, so go on without its readings.
                self._begin(self.plant.model.x0, wide)
                batch.y[at] = np.nan
                further = self._filter(batch.part(at, stop), out.part(at, stop), True)
            if not further:  # So does its command.
                _write_unknown_result(out, at, self._origin, np.diag(wide))
            at += max(further, 1)
        _save_restart_point(self._restart_point, out.x, out.x_variance, stop - 1, self._scale, self._origin)

    def _remembered(self) -> Arrays:
        commands = self._input_hold
        return {
            "steps": self._steps,
            "anchor": self._restart_point,
            "commands.held": commands.held,
            "commands.arrived": commands.arrived,
            "commands.ids": commands.ids,
            "commands.lowest": commands.lowest,
            "commands.highest": commands.highest,
            "commands.doubt": commands.variance,
            **(self._conditioner.memory() if self._conditioner else {}),
            **(self._symptoms.memory() if self._symptoms else {}),
            **self._memory(),
        }

    @cached_property
    def _fingerprint(self) -> str:
        return hashlib.sha256(json.dumps(self.plant.document, sort_keys=True).encode()).hexdigest()


def _write_unknown_result(out: Output, row: int, x: Floats, variance: Floats) -> None:
    """Overwrite what the kernel left for a sample that the filter could not take."""
    out.x[row], out.x_variance[row] = x, variance
    out.disturbance[row] = out.disturbance_variance[row] = out.sensor_bias[row] = np.nan
    out.probabilities[row] = np.arange(out.probabilities.shape[1]) == 0
    out.freedom[row], out.cause[row] = 0, NO_CAUSE


@kernel
def _save_restart_point(
    point: Floats, x: Floats, variance: Floats, row: int, scale: Floats, x0: Floats
) -> None:
    """Note where a restart would begin: at the estimate, or at x0 for a state that is already lost."""
    for i in range(len(point)):
        known = variance[row, i] < _WIDE * scale[i] and abs(x[row, i]) < LARGEST_VALUE
        point[i] = x[row, i] if known else x0[i]
