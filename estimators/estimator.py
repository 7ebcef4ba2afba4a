"""The one interface of every estimator, and the rules about samples that they all share."""

import hashlib
import json
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import gaps, snapshots
from .arrays import Flags, Floats
from .block import LARGEST_VALUE, Block, Samples
from .collector import Collector
from .commands import Commands
from .errors import PlantError
from .intake import Intake
from .kernels.compile import kernel, pinned
from .kernels.curve import Curve
from .kernels.dynamics import Dynamics
from .linear import LinearModel, Span
from .plant import Plant
from .plant_file import Settings
from .results import NO_CAUSE, Output, Report, Results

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
        self._scale = gaps.state_scale(plant.model)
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
        samples = self._intake.check(y, u, rho, ids, k, self.next_k or 0)
        count = len(samples.k)
        out, restarted = self._collector.allocate(count), np.zeros(count, np.bool_)
        start = 0
        while start < count:
            start = self._run_stretch(samples, start, out, restarted)
        return self._collector.collect(samples.k, self._steps.item(0), out, restarted)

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

    def _run_stretch(self, samples: Samples, start: int, out: Output, restarted: Flags) -> int:
        """Take samples from `start` for as long as one process noise serves. Returns where it stopped."""
        first = self.next_k is None
        if first:
            self._steps[0] = samples.k[start]
        missed = 0 if first else samples.k.item(start) - self._steps.item(1) - 1
        doubt = None
        if missed:
            doubt = self._cross_gap(missed, samples, start)
        elif np.count_nonzero(self._commands.doubt):
            B = self._around(self._belief()[0], self._commands.held)[0].B
            doubt = B * self._commands.doubt @ B.T
        if doubt is not None and (missed or self.plant.nonlinear):  # It holds for this one step.
            samples = Samples(samples.k[: start + 1], *samples[1:])
        block = self._commands.take(samples, start)
        stop = start + len(block.y)
        if doubt is None:
            self._run_guarded(block, out.part(start, stop), restarted[start:stop], first)
        else:
            noise = self._curve.extra_noise if self.plant.nonlinear else self._dynamics.Q
            usual = noise.copy()
            noise += doubt
            self._run_guarded(block, out.part(start, stop), restarted[start:stop], first)
            noise[:] = usual
        self._steps[1] = samples.k[stop - 1]
        return stop

    def _cross_gap(self, missed: int, samples: Samples, at: int) -> Floats | None:
        """Predict up to the step before sample `at`. Returns the covariance that unseen commands add."""
        model, nonlinear, commands = self.plant.model, self.plant.nonlinear, self._commands
        u = commands.held - model.u0
        latest = np.where(samples.rho[at] & ~np.isnan(samples.u[at]), samples.u[at], commands.held)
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
            innovation = samples.y[at] - self._around(following, latest)[2]
            reach = np.maximum(commands.reach(latest), np.sqrt(commands.doubt))
            predicted = Span(model.A, model.B, model.Q).spread(P)
            variances = gaps.command_variances(model, missed, reach, predicted, innovation)
            commands.doubt[:] = np.nan_to_num(variances, posinf=0)
            return gaps.unseen_effect(model, missed, commands.doubt)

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

    def _run_guarded(self, block: Block, out: Output, restarted: Flags, first: bool) -> None:
        """Run the kernel. Where it diverges, begin again from the latest estimate with a wide covariance."""
        count = len(block.y)
        done = self._filter(block, out, first)
        while done < count:
            restarted[done] = True
            wide = np.diag((_WIDE_IF_NONLINEAR if self.plant.nonlinear else _WIDE) * self._scale)
            if done:
                _drop_anchor(self._anchor, out.x, out.x_variance, done - 1, self._scale, self._origin)
            self._begin(self._anchor, wide)
            further = self._filter(block.part(done, count), out.part(done, count), True)
            if not further:  # The sample itself breaks the filter, so go on without its readings.
                self._begin(self.plant.model.x0, wide)
                block.y[done] = np.nan
                further = self._filter(block.part(done, count), out.part(done, count), True)
            if not further:  # So does its command.
                _write_ignorance(out, done, self._origin, np.diag(wide))
            done += max(further, 1)
        _drop_anchor(self._anchor, out.x, out.x_variance, count - 1, self._scale, self._origin)

    def _remembered(self) -> dict[str, NDArray[Any]]:
        commands = {f"commands.{name}": array for name, array in self._commands._asdict().items()}
        return {"steps": self._steps, "anchor": self._anchor, **commands, **self._memory()}

    @cached_property
    def _collector(self) -> Collector:
        plant = self.plant
        return Collector(self._report, len(plant.states), len(plant.inputs), len(plant.outputs))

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
