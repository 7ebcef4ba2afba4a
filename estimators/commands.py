"""The held command ū, and what is known of it after a gap."""

import math
from typing import NamedTuple

import numpy as np

from .arrays import Flags, Floats, Integers
from .block import Block, Samples
from .kernels.compile import kernel, pinned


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

    def take(self, samples: Samples, start: int) -> Block:
        """Consume the samples from `start` up to the next gap, or through one that ends a doubt."""
        stop = _stretch(samples.k, samples.u, samples.rho, self.doubt, start)
        rows, q = stop - start + 1, len(self.held)
        block = Block(
            samples.y[start:stop], np.empty((rows, q)), np.empty((rows, q), np.bool_), np.empty(rows)
        )
        _hold(self, samples, start, block)
        return block

    def reach(self, latest: Floats) -> Floats:
        """How far from ū a command may have been in a gap that `latest` ends, judging by those seen."""
        distances = [self.highest - self.held, self.held - self.lowest, np.abs(latest - self.held)]
        return np.asarray(np.fmax.reduce([*distances, np.zeros(len(latest))]))


@pinned
@kernel
def _stretch(k: Integers, u: Floats, rho: Flags, doubt: Floats, start: int) -> int:
    for i in range(start, len(k)):
        if i > start and k[i] != k[i - 1] + 1:
            return i
        for j in range(len(doubt)):
            if doubt[j] > 0.0 and rho[i, j] and not math.isnan(u[i, j]):
                return i + 1
    return len(k)


@pinned
@kernel
def _hold(commands: Commands, samples: Samples, start: int, block: Block) -> None:
    for row in range(len(block.u)):
        i = start + row - 1
        if row > 0:
            commands.ids[0] = samples.ids[i]
            for j in range(len(commands.held)):
                commands.arrived[j] = samples.rho[i, j]
                if samples.rho[i, j] and not math.isnan(samples.u[i, j]):
                    commands.held[j] = samples.u[i, j]
                    commands.lowest[j] = min(commands.lowest[j], samples.u[i, j])
                    commands.highest[j] = max(commands.highest[j], samples.u[i, j])
                    commands.doubt[j] = 0.0
        block.ids[row] = commands.ids[0]
        for j in range(len(commands.held)):
            block.u[row, j] = commands.held[j]
            block.arrived[row, j] = commands.arrived[j]
