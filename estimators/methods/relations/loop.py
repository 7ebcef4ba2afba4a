"""The detector's loops over rows."""

import math

from ...arrays import Flags, Floats
from ...core.network import Network, NetworkState, watch_losses, weigh_flag
from ...core.results import NO_CAUSE, Output
from ...core.sample_batch import SampleBatch
from ...kernels.compile import kernel
from .checks import SHORT_MEMORY
from .design import Design
from .episode import find_second, grow_older, judge_row
from .familiarity import find_unfamiliar
from .isolation import age_offsets
from .prediction import remember
from .settings import LONGEST_LAG
from .state import Scratch, State
from .verdict import write_episode, write_quiet

_SURE_FLAGS = math.log(500.0)  # The weight of IDS flags at which the `clear` limits raise the alarm.


@kernel
def run_relations(
    design: Design,
    state: State,
    network: Network,
    traffic: NetworkState,
    scratch: Scratch,
    batch: SampleBatch,
    out: Output,
) -> None:
    """Writes the verdicts. A reading that is blamed becomes missing in the batch."""
    history, episode, q = state.history, state.episode, design.inputs
    for i in range(len(batch.y)):
        u, y = batch.u[i + 1], batch.y[i]
        for c in range(q + len(y)):
            remember(design.profiles, history, c, u[c] if c < q else y[c - q])
        find_unfamiliar(design, history, u, out.unfamiliar[i])
        flagged = math.log(max(weigh_flag(network, traffic, batch.ids[i + 1]), 1.0)) / _SURE_FLAGS
        blocked = watch_losses(network, traffic, batch.arrived[i + 1], y)

        best = judge_row(design, state, 1.0 - min(flagged, 1.0), scratch)
        write_quiet(design, scratch, out, i)
        if best >= 0:
            write_episode(design, state, best, find_second(design, state, best, scratch), scratch, out, i)
            grow_older(episode, 1)
            for j in range(len(y)):
                if out.sensor_bias[i, j] != 0.0:
                    y[j] = math.nan
        if out.cause[i] == NO_CAUSE and blocked >= 0:
            out.cause[i] = out.probabilities.shape[1] + (blocked >= q)
            out.age[i] = traffic.loss_ages[blocked] - 1.0
            for c in range(len(traffic.blocked)):
                out.suspicion[i, c] = traffic.blocked[c]


@kernel
def find_alarms(design: Design, state: State, scratch: Scratch, values: Floats, alarm: Flags) -> None:
    """The alarm alone, for rows of all signals. `fit` measures a detector with it."""
    history, episode = state.history, state.episode
    for i in range(len(values)):
        for c in range(values.shape[1]):
            remember(design.profiles, history, c, values[i, c])
        alarm[i] = False
        if judge_row(design, state, 1.0, scratch) >= 0:
            alarm[i] = episode.age[0] > 0.0
            grow_older(episode, 1)


@kernel
def skip_rows(design: Design, state: State, steps: int) -> None:
    """A gap is so many rows in which every signal is missing."""
    history, checks, episode, first, second = state
    remembered = min(steps, LONGEST_LAG + 1)
    for c in range(len(history.absent)):
        history.absent[c] += steps - remembered
        for _ in range(remembered):
            remember(design.profiles, history, c, math.nan)
        if steps > SHORT_MEMORY:  # It may have jumped back unseen.
            episode.jumps[c] = 0.0
    checks.settled[0] += steps
    if episode.remaining[0] > 0.0:
        for _ in range(remembered):
            age_offsets(first)
            age_offsets(second)
        grow_older(episode, steps)
