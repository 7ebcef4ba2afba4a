"""What the monitor remembers from one sample to the next, and its scratch."""

from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Integers
from ...kernels.compile import step
from ...kernels.simd import padded, widened, zeros
from .hypotheses import columns_kept


class Filters(NamedTuple):
    """Filter f believes [x; a] to have the mean `means[f]` and the covariance diag(P, 0) + U Uᵀ.

    P is that of the plain Kalman filter, and U has the first `ranks[f]` rows of `columns[f]` as its columns.
    Every row that is laid out like [x; a] is padded to whole vectors, so a is entry n and not the last.
    """

    P: Floats
    means: Floats
    columns: Floats
    ranks: Integers
    log_p: Floats
    drive_variances: Floats  # The learnt variance of what changes a in one step.
    ages: Floats  # Expected steps since the attack began.
    missed: Floats  # Steps of a gap just crossed.
    alarm: Flags
    window: Floats  # The window's running mean.
    misfit_excess: Floats  # Running mean of the likeliest channel's misfit per reading, less one.
    off_delay: Integers  # Attack-free samples still needed to clear the alarm.
    cause: Integers  # The latest hypothesis that was likelier than `nominal`,
    cause_age: Floats  # and its age.
    lagged: Floats  # The mean and variance of the previous ν, for commands with feed-through.

    @staticmethod
    def allocate(count: int, n: int, q: int) -> "Filters":
        return Filters(
            np.zeros((n, n)),
            zeros(count, n + 1),
            zeros(count, columns_kept(n) + 1, n + 1),
            np.zeros(count, dtype=np.int64),
            np.zeros(count),
            np.zeros(count),
            np.zeros(count),
            np.zeros(1),
            np.zeros(1, dtype=np.bool_),
            np.zeros(1),
            np.zeros(1),
            np.zeros(1, dtype=np.int64),
            np.zeros(1, dtype=np.int64),
            np.zeros(1),
            np.zeros((q, 2)),
        )

    def trimmed(self) -> "Filters":
        """A view without the padding."""
        size = len(self.P) + 1
        return self._replace(means=self.means[:, :size], columns=self.columns[..., :size])


@step
def own_variance(filters: Filters, f: int, s: int) -> float:
    """Entry s of the diagonal of U Uᵀ."""
    total = 0.0
    for row in range(filters.ranks[f]):
        total += filters.columns[f, row, s] ** 2
    return total


class Sensors(NamedTuple):
    """One entry for each output."""

    latest: Floats  # Its previous reading.
    repeats: Floats  # Times in a row that the reading was exactly the previous one.
    runs: Floats  # Such runs that have ended,
    changes: Floats  # and readings that differed.
    level: Floats  # The value at which it would be stuck,
    level_count: Floats  # and the number of readings averaged into that.
    budget_used: Floats  # Grows with each outlier that is withheld.
    withheld: Floats  # One if the latest reading was.
    offset: Floats  # The running mean and excess variance of its innovation, for `unexplained`.
    excess: Floats

    @staticmethod
    def allocate(m: int) -> "Sensors":
        return Sensors(*(np.zeros(m) for _ in Sensors._fields))


class Scratch(NamedTuple):
    source: Floats  # The likeliest filter's columns and then its mean, with its attack ended.
    pool: Floats  # Columns that wait to be compressed.
    table: Floats  # Columns and then the mean, each as [whitened signature, prior, x, a].
    by_state: Floats  # Lines of the table: what the plain filter's correction makes of a unit of each state,
    by_attack: Floats  # of a unit of attack on each channel,
    by_reading: Floats  # and of the readings.
    priors: Floats  # Each column's line, with nothing but its prior.
    A_columns: Floats
    moved: Floats
    precisions: Floats  # One over the plain filter's variance of each state.
    shares: Floats  # One for each row of the pool.
    u: Floats
    y: Floats  # The readings, less those withheld.
    variances: Floats  # Of each output's innovation under the plain filter.
    energies: Floats
    fresh: Floats  # For each filter: the share of its weight that began at this step,
    fresh_ages: Floats  # the age of that share,
    driven: Flags  # whether its last column is this step's change of a,
    misfits: Floats
    freedoms: Floats
    probabilities: Floats  # By the physics alone,
    beliefs: Floats  # and with the IDS flag.
    switching_variances: Floats
    channel_leaders: Integers

    @staticmethod
    def allocate(count: int, n: int, q: int, m: int) -> "Scratch":
        rows = columns_kept(n) + 1
        evidence = padded(m + rows)
        line = evidence + n + 1
        return Scratch(
            zeros(rows + 1, n + 1),
            zeros(2 * rows + 1, n + 1),
            zeros(rows + 1, line),
            zeros(n, line),
            zeros(q + m, line),
            zeros(line),
            widened(np.eye(rows, evidence, m), line),
            zeros(n, n + 1),
            zeros(n + 1),
            np.zeros(n),
            np.zeros(2 * rows + 1),
            np.zeros(q),
            np.zeros(m),
            np.zeros(m),
            zeros(n + 1),
            np.zeros(count),
            np.zeros(count),
            np.zeros(count, dtype=np.bool_),
            np.zeros(count),
            np.zeros(count),
            np.zeros(count),
            np.zeros(count),
            np.zeros(n),
            np.zeros(q + m, dtype=np.int64),
        )
