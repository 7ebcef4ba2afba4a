"""The zero-order hold: the command ū that stays in force until the next arrives."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..kernels.compile import kernel, step
from .sample_batch import IDS, K, SampleBatch


class InputHold(NamedTuple):
    """What the latest sample said about the step that follows it."""

    held: Floats
    arrived: Flags
    ids: Floats
    lowest: Floats  # The range of the commands so far.
    highest: Floats
    variance: Floats  # The variance of ū: above zero from a gap until that command next arrives.

    @staticmethod
    def at_rest(u0: Floats) -> "InputHold":
        q = len(u0)
        arrived = np.ones(q, dtype=np.bool_)
        return InputHold(
            u0.copy(), arrived, np.full(1, np.nan), np.full(q, np.inf), np.full(q, -np.inf), np.zeros(q)
        )

    def reach(self, latest: Floats) -> Floats:
        """How far from ū a command may have been in a gap that `latest` ends, judging by those seen."""
        distances = [self.highest - self.held, self.held - self.lowest, np.abs(latest - self.held)]
        return np.asarray(np.fmax.reduce([*distances, np.zeros(len(latest))]))


def hold_commands(latest: Floats, u: Floats) -> Floats:
    """The commands in force at each row, where NaN leaves the previous one. `latest` is moved on."""
    known = np.vstack([latest, u])
    source = np.maximum.accumulate(np.where(np.isnan(known), 0, np.arange(len(known))[:, None]))
    held = np.take_along_axis(known, source, axis=0)
    latest[:] = held[-1]
    return held[1:]


@kernel
def hold(commands: InputHold, lines: Floats, start: int, stop: int, batch: SampleBatch) -> int:
    """Consume lines from `start`, and write their held commands into the batch. Returns where it stopped.

    That is at `stop`, at a gap, or after a sample that brings a command which a gap had made uncertain.
    """
    q = len(commands.held)
    u, rho = lines.shape[1] - 2 * q, lines.shape[1] - q
    _write(commands, batch, start)
    for i in range(start, stop):
        if i > start and lines[i, K] - lines[i - 1, K] != 1.0:
            return i
        commands.ids[0], settled = lines[i, IDS], False
        for j in range(q):
            commands.arrived[j] = lines[i, rho + j] != 0.0
            if commands.arrived[j] and not math.isnan(lines[i, u + j]):
                commands.held[j] = lines[i, u + j]
                commands.lowest[j] = min(commands.lowest[j], commands.held[j])
                commands.highest[j] = max(commands.highest[j], commands.held[j])
                settled = settled or commands.variance[j] > 0.0
                commands.variance[j] = 0.0
        _write(commands, batch, i + 1)
        if settled:
            return i + 1
    return stop


@step
def _write(commands: InputHold, batch: SampleBatch, row: int) -> None:
    batch.ids[row] = commands.ids[0]
    for j in range(len(commands.held)):
        batch.u[row, j] = commands.held[j]
        batch.arrived[row, j] = commands.arrived[j]
