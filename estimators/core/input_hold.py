"""The held command ū, and what is known of it after a gap."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..kernels.compile import kernel, pinned, step
from .sample_batch import IDS, Block, K


class Commands(NamedTuple):
    """What the latest sample said about the step that follows it."""

    held: Floats
    arrived: Flags
    ids: Floats
    lowest: Floats  # The range of the commands so far.
    highest: Floats
    doubt: Floats  # The variance of ū: above zero from a gap until that command next arrives.

    @staticmethod
    def at_rest(u0: Floats) -> "Commands":
        q = len(u0)
        arrived = np.ones(q, dtype=np.bool_)
        return Commands(
            u0.copy(), arrived, np.full(1, np.nan), np.full(q, np.inf), np.full(q, -np.inf), np.zeros(q)
        )

    def reach(self, latest: Floats) -> Floats:
        """How far from ū a command may have been in a gap that `latest` ends, judging by those seen."""
        distances = [self.highest - self.held, self.held - self.lowest, np.abs(latest - self.held)]
        return np.asarray(np.fmax.reduce([*distances, np.zeros(len(latest))]))


@pinned
@kernel
def hold(commands: Commands, lines: Floats, start: int, stop: int, block: Block) -> int:
    """Consume lines from `start`, and write their held commands into the block. Returns where it stopped.

    That is at `stop`, at a gap, or after a sample that ends a doubt.
    """
    q = len(commands.held)
    u, rho = lines.shape[1] - 2 * q, lines.shape[1] - q
    _write(commands, block, start)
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
                settled = settled or commands.doubt[j] > 0.0
                commands.doubt[j] = 0.0
        _write(commands, block, i + 1)
        if settled:
            return i + 1
    return stop


@step
def _write(commands: Commands, block: Block, row: int) -> None:
    block.ids[row] = commands.ids[0]
    for j in range(len(commands.held)):
        block.u[row, j] = commands.held[j]
        block.arrived[row, j] = commands.arrived[j]
