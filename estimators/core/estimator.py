"""The one interface of every estimator, and the rules about samples that they all share."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Floats
from ..errors import PlantError
from ..kernels.compile import kernel, pinned
from ..kernels.dynamics import Dynamics
from ..kernels.linearisation import Curve
from ..models.linear import LinearModel, Span
from ..plant.plant import Plant
from ..plant.schema import Settings
from . import gap_uncertainty, snapshots
from .batch_buffers import LoneTray, Tray
from .input_hold import Commands, hold
from .results import NO_CAUSE, Output, Report, Results
from .sample_batch import LARGEST_VALUE, Block
from .sample_validation import Intake

# Variances, as multiples of `gaps.state_scale`.
_WIDE = 1e6
_WIDE_IF_NONLINEAR = 1e2  # A linearisation does not hold over a wider range.
_DIVERGED = 1e14


class Estimator(ABC):
    """Takes a plant's samples in blocks. Any split into blocks gives the same results.

    Make one with `create_estimator`. It is not safe to call from two threads at once.
    """

    settings_type: ClassVar[type[Settings]]

    def __init__(self, plant: Plant, report: Report) -> None:
        self.plant = plant
        self._report = report
        self._intake = Intake(len(plant.inputs), len(plant.outputs), plant.network.channels == "single")
        self._dynamics = Dynamics.of(plant.model)
        self._curve = plant.nonlinear.curve() if plant.nonlinear else Curve.none()
        self._scale = gap_uncertainty.state_scale(plant.model)
        self._limits = _DIVERGED * self._scale
        self._commands = Commands.at_rest(plant.model.u0)
        self._steps = np.full(2, -1, dtype=np.int64)  # The first k and the latest.
        self._origin = plant.model.x0.copy()
        self._anchor = plant.model.x0.copy()  # The latest estimate, where a restart begins.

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
        lines = self._intake.lay_out(y, u, rho, ids, k, self.next_k or 0)
        tray = Tray(self.plant, self._report, lines)
        self._run(tray)
        return tray.results

    def run_lines(self, lines: Sequence[Sequence[float | None]]) -> list[dict[str, Any]]:
        """`run` and `Results.rows` for the service, whose samples are lines of plain values. None is NaN."""
        if len(lines) == 1:
            lone = self._lone_tray
            lone.load(lines[0])
            self._run(lone)
            return lone.rows()
        tray = Tray(self.plant, self._report, np.array(lines, np.float64).reshape(-1, self._intake.width))
        self._run(tray)
        return tray.results.rows()

    def snapshot(self) -> bytes:
        """Everything that the estimator remembers, as versioned JSON."""
        return snapshots.encode(self.plant.kind, self._fingerprint, self._remembered())

    def restore(self, snapshot: bytes) -> None:
        """Return to a snapshot taken with the same plant file, or raise `SnapshotError`."""
        snapshots.decode_into(snapshot, self.plant.kind, self._fingerprint, self._remembered())

    @abstractmethod
    def _memory(self) -> dict[str, NDArray[Any]]:
        """The method's own state: arrays that it changes in place."""

    @abstractmethod
    def _begin(self, x: Floats, P: Floats) -> None:
        """Forget everything, and take this as the belief about the next sample's state."""

    @abstractmethod
    def _filter(self, block: Block, out: Output, first: bool) -> int:
        """Run the kernel, without a prediction before the `first` sample since `_begin`.

        Returns the number of samples done, which is short if the filter diverged.
        """

    @abstractmethod
    def _belief(self) -> tuple[Floats, Floats]:
        """The mean and covariance of the state."""

    @abstractmethod
    def _skip(self, span: Span, u: Floats, steps: int) -> None:
        """Predict over the steps of a gap, which `span` covers. `u` is the held command less u0."""

    def _run(self, tray: Tray) -> None:
        self._intake.admit(tray.lines, self._steps.item(1) + 1, tray.results.k, tray.block.y)
        start, count = 0, len(tray.lines)
        while start < count:
            start = self._run_stretch(tray, start, count)
        tray.finish(self._steps.item(0))

    def _run_stretch(self, tray: Tray, start: int, stop: int) -> int:
        """Take samples from `start` for as long as one process noise serves. Returns where it stopped."""
        k, latest = tray.results.k, self._steps.item(1)
        first = latest < 0
        if first:
            self._steps[0] = k[start]
        missed = 0 if first else k.item(start) - latest - 1
        doubt = None
        if missed:
            doubt = self._cross_gap(missed, tray.lines[start])
        elif any(self._commands.doubt.tolist()):
            B = self._around(self._belief()[0], self._commands.held)[0].B
            doubt = B * self._commands.doubt @ B.T
        if doubt is not None and (missed or self.plant.nonlinear):  # It holds for this one step.
            stop = start + 1
        stop = hold(self._commands, tray.lines, start, stop, tray.block)
        if doubt is None:
            self._run_guarded(tray, start, stop, first)
        else:
            noise = self._curve.extra_noise if self.plant.nonlinear else self._dynamics.Q
            usual = noise.copy()
            noise += doubt
            self._run_guarded(tray, start, stop, first)
            noise[:] = usual
        self._steps[1] = k.item(stop - 1)
        return stop

    def _cross_gap(self, missed: int, line: Floats) -> Floats | None:
        """Predict up to the step before this sample. Returns the covariance that unseen commands add."""
        model, nonlinear, commands = self.plant.model, self.plant.nonlinear, self._commands
        u, sent = commands.held - model.u0, line[self._intake.u]
        latest = np.where((line[self._intake.rho] != 0) & ~np.isnan(sent), sent, commands.held)
        with np.errstate(all="ignore"):  # On overflow the kernel finds the filter diverged.
            if nonlinear:
                self._skip(
                    nonlinear.across(model, self._belief()[0], commands.held, missed), np.append(u, 1), missed
                )
            else:
                self._skip(Span(model.A, model.B, model.Q).repeated(missed), u, missed)
            if not len(u):
                return None
            x, P = self._belief()
            model, following, _ = self._around(x, commands.held)
            innovation = line[self._intake.y] - self._around(following, latest)[2]
            reach = np.maximum(commands.reach(latest), np.sqrt(commands.doubt))
            predicted = Span(model.A, model.B, model.Q).spread(P)
            variances = gap_uncertainty.command_variances(model, missed, reach, predicted, innovation)
            commands.doubt[:] = np.nan_to_num(variances, posinf=0)
            return gap_uncertainty.unseen_effect(model, missed, commands.doubt)

    def _around(self, x: Floats, u: Floats) -> tuple[LinearModel, Floats, Floats]:
        """The linear model that holds at (x, u), the next state, and the reading at x."""
        model = self.plant.model
        if self.plant.nonlinear:
            return self.plant.nonlinear.around(model, x, u)
        return (
            model,
            model.A @ x + model.B @ (u - model.u0),
            model.y0 + model.C @ x + model.D @ (u - model.u0),
        )

    def _require_linear(self) -> None:
        if self.plant.nonlinear:
            raise PlantError(
                f"estimator.kind: {self.plant.kind} needs a linear model; monitor takes this one"
            )

    def _run_guarded(self, tray: Tray, start: int, stop: int, first: bool) -> None:
        """Run the kernel. Where it diverges, begin again from the latest estimate with a wide covariance."""
        block, out = tray.block, tray.out
        at = start + self._filter(block.part(start, stop), out.part(start, stop), first)
        while at < stop:
            tray.results.restarted[at] = True
            wide = np.diag((_WIDE_IF_NONLINEAR if self.plant.nonlinear else _WIDE) * self._scale)
            if at:
                _drop_anchor(self._anchor, out.x, out.x_variance, at - 1, self._scale, self._origin)
            self._begin(self._anchor, wide)
            further = self._filter(block.part(at, stop), out.part(at, stop), True)
            if not further:  # The sample itself breaks the filter, so go on without its readings.
                self._begin(self.plant.model.x0, wide)
                block.y[at] = np.nan
                further = self._filter(block.part(at, stop), out.part(at, stop), True)
            if not further:  # So does its command.
                _write_ignorance(out, at, self._origin, np.diag(wide))
            at += max(further, 1)
        _drop_anchor(self._anchor, out.x, out.x_variance, stop - 1, self._scale, self._origin)

    def _remembered(self) -> dict[str, NDArray[Any]]:
        commands = {f"commands.{name}": array for name, array in self._commands._asdict().items()}
        return {"steps": self._steps, "anchor": self._anchor, **commands, **self._memory()}

    @cached_property
    def _lone_tray(self) -> LoneTray:
        return LoneTray(self.plant, self._report, self._intake.width)

    @cached_property
    def _fingerprint(self) -> str:
        return hashlib.sha256(json.dumps(self.plant.document, sort_keys=True).encode()).hexdigest()


def _write_ignorance(out: Output, row: int, x: Floats, variance: Floats) -> None:
    """For a sample of which nothing can be said, over whatever the kernel left."""
    out.x[row], out.x_variance[row] = x, variance
    out.disturbance[row] = out.disturbance_variance[row] = out.sensor_bias[row] = np.nan
    out.probabilities[row] = np.arange(out.probabilities.shape[1]) == 0
    out.freedom[row], out.cause[row] = 0, NO_CAUSE


@pinned
@kernel
def _drop_anchor(anchor: Floats, x: Floats, variance: Floats, row: int, scale: Floats, x0: Floats) -> None:
    """Note where a restart would begin: at the estimate, or at x0 for a state that is already lost."""
    for i in range(len(anchor)):
        known = variance[row, i] < _WIDE * scale[i] and abs(x[row, i]) < LARGEST_VALUE
        anchor[i] = x[row, i] if known else x0[i]
