"""The constants of the search over sets of channels, what it remembers, and its scratch."""

from typing import NamedTuple

import numpy as np

from ....arrays import Flags, Floats, Integers
from ....core.snapshots import Arrays
from ....kernels.compile import step
from ....kernels.dynamics import Dynamics
from ....kernels.kalman_steps import Workspace
from ....models.linear import LinearModel, MultiStepTransition
from ..hypotheses import NO_CHANNEL, Bank

_MOST_CHANNELS = 4  # In one set.
_MOST_SETS = 13
OTHER_SETS = 5  # Filters that are kept for sets no larger than the likeliest.


class Search(NamedTuple):
    onset_variance: Floats  # Of an attack on each channel. Zero for a command that no reading shows.
    feed_through: Flags
    nearest_sensor: Integers  # For each command, the channel of the reading that it moves most.
    penalty: float  # Nats that each channel of a set pays in each step.
    decides: bool  # Whether it may overrule the bank, or only ranks the suspects of `unexplained`.

    @staticmethod
    def of(model: LinearModel, bank: Bank, decides: bool) -> "Search":
        n, q = model.B.shape
        variances, lasting = np.zeros(len(bank.feed_through)), bank.traits["persistent"]
        np.maximum.at(variances, bank.channel[lasting], bank.onset_variance[lasting])
        pulses, energies = bank.state_effect[:q, :n], bank.output_effect[:q] ** 2
        with np.errstate(all="ignore"):
            for _ in range(n):
                energies, pulses = energies + (pulses @ model.C.T) ** 2, pulses @ model.A.T
            nearest = q + np.argmax(energies / np.diag(model.R), axis=1).astype(np.int64)
        return Search(variances, bank.feed_through, nearest, bank.penalty, decides)


class Sets(NamedTuple):
    """Filter f is a Kalman filter on [x; a], where a[s] is a random walk on the channel `channels[f, s]`.

    A slot without a channel has a mean and a variance of zero. A filter is in use if `log_p` is finite.
    """

    running: Flags
    channels: Integers
    means: Floats
    P: Floats
    drive_variances: Floats  # The learnt variance of what changes a in one step.
    log_p: Floats  # Relative to the likeliest filter.
    trial_ages: Floats  # Samples since the filter was begun.
    moves: Integers  # Whose turn it is to be exchanged or left out, and to be added.
    overruling: Flags  # Whether the results are these filters', and not the bank's.
    advantage: Floats  # Cumulative sum of the nats by which they fit the readings better than the bank.
    agreement: Floats  # Samples of this alarm in which they and the bank named the same one channel.
    age: Floats  # Steps since the first attack began.
    open: Flags  # For each channel, whether an attack on it can have begun during this alarm and would show.
    withheld: Flags  # For each output, whether its latest reading was an outlier.
    lagged: Floats  # The mean and variance of the previous ν, for commands with feed-through.
    drifting: Floats  # Running mean of the probability that the bank's cause is a random walk.
    contradiction: Floats  # Running mean of the nats by which the other readings speak against a tie.

    @staticmethod
    def allocate(n: int, q: int, m: int) -> "Sets":
        count = min(q + m - 1 + OTHER_SETS, _MOST_SETS)
        slots = min(m if m <= 2 else m - 1, _MOST_CHANNELS)  # As many as readings would explain anything.
        return Sets(
            np.zeros(1, np.bool_),
            np.zeros((count, slots), np.int64),
            np.zeros((count, n + slots)),
            np.zeros((count, n + slots, n + slots)),
            np.zeros((count, slots)),
            np.zeros(count),
            np.zeros(count),
            np.zeros(2, np.int64),
            np.zeros(1, np.bool_),
            np.zeros(1),
            np.zeros(1),
            np.zeros(1),
            np.zeros(q + m, np.bool_),
            np.zeros(m, np.bool_),
            np.zeros((q, 2)),
            np.zeros(1),
            np.zeros(1),
        )

    def stored(self) -> Arrays:
        """A field's name is its key in a snapshot, so it never changes."""
        return {f"sets.{key}": array for key, array in zip(self._fields, self, strict=True)}

    def check_stored(self, stored: Arrays) -> None:
        """Refuse a snapshot whose indices would lead the kernel out of its arrays."""
        count = len(self.open)
        limits = {"sets.channels": (NO_CHANNEL, count), "sets.moves": (0, count * self.channels.shape[1])}
        for key, (lowest, stop) in limits.items():
            if key in stored and not ((stored[key] >= lowest) & (stored[key] < stop)).all():
                raise ValueError(f"{key} is out of range")

    def skip(self, gap: MultiStepTransition, u: Floats, steps: int, drift_steps: float) -> None:
        """Attacks are taken to last through the gap, and to drift for `drift_steps` of it."""
        n, q = gap.B.shape
        noise = gap.propagate(np.zeros((n, n)))
        for f in np.flatnonzero(np.isfinite(self.log_p) & self.running):
            channels, A = self.channels[f], np.eye(self.means.shape[1])
            commands = np.flatnonzero((channels != NO_CHANNEL) & (channels < q))
            A[:n, :n], A[:n, n + commands] = gap.A, gap.B[:, channels[commands]]
            self.P[f, n:, n:] += np.diag(drift_steps * self.drive_variances[f])
            self.means[f], self.P[f] = A @ self.means[f], A @ self.P[f] @ A.T
            self.means[f, :n] += gap.B @ u
            self.P[f, :n, :n] += noise
        self.age[0] += steps * self.running[0]


@step
def has_vanished(sets: Sets, f: int, slot: int) -> bool:
    """Whether the slot has an attack within two deviations of zero."""
    s = sets.means.shape[1] - sets.channels.shape[1] + slot
    return bool(sets.means[f, s] ** 2 < 4.0 * sets.P[f, s, s])


class Scratch(NamedTuple):
    joint: Dynamics  # Of [x; a], for the filter at hand.
    work: Workspace
    applied: Floats  # The command about which a nonlinear plant is linearised.
    y: Floats  # The readings, less those withheld.
    expected: Floats  # For each filter and output: what an honest sensor would read,
    expected_variance: Floats  # and its variance.
    misfits: Floats
    likelihoods: Floats
    probabilities: Floats
    before: Floats  # The mean and variance of each a before a correction.
    column: Floats
    signature: Floats
    proposal: Integers  # A set of channels.

    @staticmethod
    def allocate(sets: Sets, R: Floats) -> "Scratch":
        (count, size), slots, q, m = sets.means.shape, sets.channels.shape[1], len(sets.lagged), len(R)
        shapes = (size, q), (m, size), (m, q), (size, size)
        B, C, D, Q = (np.zeros(shape) for shape in shapes)
        constants = (np.zeros(length) for length in (size, m, size, m))
        return Scratch(
            Dynamics(np.eye(size), B, C, D, Q, R.copy(), *constants),
            Workspace.allocate(size, m),
            np.zeros(q),
            np.zeros(m),
            np.zeros((count, m)),
            np.zeros((count, m)),
            np.zeros(count),
            np.zeros(count),
            np.zeros(count),
            np.zeros((slots, 2)),
            np.zeros(size),
            np.zeros(m),
            np.zeros(slots, np.int64),
        )
