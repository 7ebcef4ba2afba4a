"""The one interface of every estimator, and the rules about samples that they all share."""

import hashlib
import json
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Flags, Floats
from ..errors import PlantError
from ..models.linear import MultiStepTransition
from ..plant.plant import Plant
from ..plant.schema import Settings
from . import gap_uncertainty, watchdog
from .batch_buffers import BatchBuffers
from .conditioning import Conditioner
from .fault_values import COMMAND_RETURNS, FAULT_ENDS, LEAP_BEGINS, SPIKE_ENDS, FaultValues, Marks
from .input_hold import InputHold, hold
from .network import Network, NetworkState
from .restarts import RestartPoints
from .results import Output, ResultLayout, Results
from .sample_batch import SampleBatch
from .sample_validation import SampleValidator
from .snapshots import Arrays, Snapshot, refusing_damage
from .symptoms import SymptomTracker

_SHARED_VERSIONS = 1  # Added to every `snapshot_version`. Goes up when `_remembered` itself gains a key.


class Estimator(ABC):
    """Takes a plant's samples in blocks. Any split into blocks gives the same results.

    Make one with `create_estimator`. It is not safe to call from two threads at once.
    """

    settings_type: ClassVar[type[Settings]]
    snapshot_version: ClassVar[int]  # Goes up when `_memory` gains a key.
    judges_by_filter: ClassVar[bool] = True  # Else its verdict holds whatever becomes of the states.
    corrects_state: ClassVar[bool] = True  # Else no reading, however wrong, moves its estimate.

    def __init__(self, plant: Plant, layout: ResultLayout) -> None:
        self.plant = plant
        self._set_layout(layout)
        self._validator = SampleValidator(
            len(plant.inputs), len(plant.outputs), plant.network.channels == "single"
        )
        self._dynamics, self._nonlinear, self._process_noise = plant.dynamics.kernel_arrays()
        self._restarts = RestartPoints(plant)
        self._scale, self._limits = self._restarts.scale, self._restarts.limits
        self._fault_values = FaultValues(plant)
        self._conditioner = Conditioner.of(plant)
        self._symptoms = SymptomTracker(plant) if layout.suspects else None
        self._input_hold = InputHold.at_rest(plant.model.u0)
        self._steps = np.full(2, -1, dtype=np.int64)  # The first k and the latest.

    def _set_layout(self, layout: ResultLayout) -> None:
        self._layout = layout._replace(causes=[*layout.causes, *watchdog.CAUSES])
        self._watchdog = watchdog.Watchdog(self.plant, self._layout, self.judges_by_filter)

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

    def set_sensors_out(self, names: Collection[str]) -> None:
        """From now on just these sensors are out of service. Their readings must be given as missing."""
        out = np.array([name in names for name in self.plant.outputs.names])
        taken_out, q = out & ~self._watchdog.sensors_out, len(self.plant.inputs)
        self._watchdog.set_sensors_out(out)
        self._excuse_losses()
        for channel in (q + np.flatnonzero(taken_out)).tolist():
            blamed = self._watchdog.release(channel)
            if self._fault_values.forget(channel) and self.corrects_state:
                self._begin(self._restarts.before_leap, self._restarts.covariance())
            elif blamed and self.judges_by_filter:
                x, P = (array.copy() for array in self._belief())
                # A method that did not estimate the sensor's error has taken some of it for the state.
                self._begin(x, P if self._layout.sensor_bias else self._restarts.covariance())
            self._forget_sensor(channel, blamed)

    def snapshot(self) -> bytes:
        """Everything that the estimator remembers, as versioned JSON."""
        content = Snapshot(self.snapshot_version + _SHARED_VERSIONS, self._labels(), self._remembered())
        return content.encode(self.plant.kind, self._fingerprint)

    def restore(self, snapshot: bytes) -> None:
        """Return to a snapshot taken with the same plant file, or raise `SnapshotError`."""
        arrays, version = self._remembered(), self.snapshot_version + _SHARED_VERSIONS
        with refusing_damage():
            stored = Snapshot.decode(snapshot, self.plant.kind, self._fingerprint, arrays)
            self._migrate(stored)
            if stored.version < version:  # Arrays that were added since start fresh.
                fresh = type(self)(self.plant)._remembered()  # type: ignore[call-arg]
                stored = stored._replace(arrays=fresh | stored.arrays)
            stored.copy_into(arrays, version)
        self._excuse_losses()

    @abstractmethod
    def _memory(self) -> Arrays:
        """The method's state, as arrays that it changes in place, under their keys in a snapshot."""

    def _labels(self) -> dict[str, list[str]]:
        """Names for the rows of `_memory`, where another release may have other rows."""
        return {}

    def _migrate(self, stored: Snapshot) -> None:  # noqa: B027
        """Change the arrays of another release's snapshot to fit this estimator, which stays as it is."""

    def _losses(self) -> tuple[Network, NetworkState] | None:
        """What the method counts lost packets with, if it does."""
        return None

    def _forget_sensor(self, channel: int, blamed: bool) -> None:  # noqa: B027
        """Drop what `_begin` leaves of a sensor that goes out of service. If `blamed`, end its alarm too."""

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
        conditioned = self._conditioner and self._conditioner.apply(buffers.lines)
        marks = self._fault_values.mark(buffers.lines)
        start, count = (
            self._run_conditioned(buffers, marks, *conditioned) if conditioned else 0,
            len(marks.events),
        )
        while start < count:
            start = self._run_segment(buffers, marks, start, count)
        self._watchdog.review(buffers.results.k, buffers.lines, buffers.restarts, marks, buffers.out)
        if self._symptoms and buffers.results.symptoms is not None:
            self._symptoms.describe(buffers.lines, buffers.out, buffers.results.symptoms)
        buffers.finish(self._steps.item(0))

    def _run_conditioned(self, buffers: BatchBuffers, marks: Marks, unknown: Flags, newest: Floats) -> int:
        """Take conditioned samples until no command is unknown. Returns how many."""
        buffers.batch.y[:], buffers.unknown_commands = buffers.lines[:, self._validator.y], unknown
        start, commands = 0, self._input_hold
        for row in np.flatnonzero(unknown.any(axis=1)).tolist():
            while start <= row:
                start = self._run_segment(buffers, marks, start, row + 1)
            commands.variance[:] = np.maximum(
                commands.variance, unknown[row] * commands.reach(newest[row]) ** 2
            )
        return start

    def _run_segment(self, buffers: BatchBuffers, marks: Marks, start: int, stop: int) -> int:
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
        if marks.cuts:
            first |= self._mind_leap(buffers, marks.events.item(start), start)
            if (following := bisect_right(marks.cuts, start)) < len(marks.cuts):
                stop = min(stop, marks.cuts[following])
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

    def _mind_leap(self, buffers: BatchBuffers, event: int, row: int) -> bool:
        """After a huge fault value, go back to the estimate from before it. Returns whether it did."""
        points = self._restarts
        if event & LEAP_BEGINS:
            points.before_leap[:] = points.latest
        if not event & (FAULT_ENDS | SPIKE_ENDS):
            return False
        if event & COMMAND_RETURNS:  # Else every later gap would allow for such a command.
            commands = self._input_hold
            commands.lowest[commands.lowest == commands.held] = np.inf
            commands.highest[commands.highest == commands.held] = -np.inf
        if not ((event & FAULT_ENDS and self.corrects_state) or points.is_dragged(self._belief()[0])):
            return False
        y, u = (buffers.lines[row, part] for part in (self._validator.y, self._validator.u))
        u = np.where(np.isnan(u), self._input_hold.held, u)
        self._begin(points.before_leap, points.covariance_since_leap(y, u))
        buffers.results.restarted[row], buffers.restarts[row] = True, watchdog.RECOVERED
        return True

    def _excuse_losses(self) -> None:
        """The readings of a sensor that is out of service are not lost."""
        if losses := self._losses():
            out = np.append(np.zeros(len(self.plant.inputs), np.bool_), self._watchdog.sensors_out)
            network, (_, sums, ages, blocked) = losses
            network.losses[:] = np.where(out[:, None], 0, Network.of(self.plant).losses)
            sums[out], ages[out], blocked[out] = 0, 0, False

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
        batch, out, points = buffers.batch, buffers.out, self._restarts
        at = start + self._filter(batch.part(start, stop), out.part(start, stop), first)
        while at < stop:
            buffers.results.restarted[at], buffers.restarts[at] = True, watchdog.DIVERGED
            wide = points.covariance()
            if at:
                points.note(out, at - 1)
            self._begin(points.latest, wide)
            further = self._filter(batch.part(at, stop), out.part(at, stop), True)
            if not further:  # The sample itself breaks the filter, so go on without its readings.
                self._begin(self.plant.model.x0, wide)
                batch.y[at], buffers.restarts[at] = np.nan, watchdog.FAILED
                further = self._filter(batch.part(at, stop), out.part(at, stop), True)
            if not further:  # So does its command.
                points.write_unknown_result(out, at)
            at += max(further, 1)
        points.note(out, stop - 1)

    def _remembered(self) -> Arrays:
        commands = self._input_hold
        return {
            "steps": self._steps,
            "anchor": self._restarts.latest,
            "leaps.anchor": self._restarts.before_leap,
            "commands.held": commands.held,
            "commands.arrived": commands.arrived,
            "commands.ids": commands.ids,
            "commands.lowest": commands.lowest,
            "commands.highest": commands.highest,
            "commands.doubt": commands.variance,
            **(self._conditioner.memory() if self._conditioner else {}),
            **(self._symptoms.memory() if self._symptoms else {}),
            **self._fault_values.memory(),
            **self._watchdog.memory(),
            **self._memory(),
        }

    @cached_property
    def _fingerprint(self) -> str:
        return hashlib.sha256(json.dumps(self.plant.document, sort_keys=True).encode()).hexdigest()
