"""The detector's loop over rows, and the life of an episode."""

import math

from ...arrays import Flags, Floats
from ...core.network import Network, NetworkState, watch_losses, weigh_flag
from ...core.results import NO_CAUSE, Output
from ...core.sample_batch import SampleBatch
from ...kernels.compile import kernel, routine, step
from .checks import SHORT_MEMORY, check_relations, forget_row, is_frozen
from .design import Design
from .familiarity import find_unfamiliar
from .isolation import (
    age_offsets,
    explains_row,
    find_offsets,
    follow_jumps,
    is_back,
    rank_signals,
    weigh_signals,
)
from .prediction import find_errors, remember
from .settings import LONGEST_LAG
from .state import Checks, Episode, History, Scratch, State
from .verdict import write_episode, write_quiet

OFF_DELAY = 8.0  # Rows without a broken check that end an episode.
_LONGEST_HORIZON = 49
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
    history, checks, episode = state
    q = design.inputs
    for i in range(len(batch.y)):
        u, y = batch.u[i + 1], batch.y[i]
        for c in range(q + len(y)):
            remember(design.profiles, history, c, u[c] if c < q else y[c - q])
        unfamiliar = find_unfamiliar(design, u, out.unfamiliar[i])
        history.unfamiliar_age[0] = 0.0 if unfamiliar else history.unfamiliar_age[0] + 1.0
        flagged = math.log(max(weigh_flag(network, traffic, batch.ids[i + 1]), 1.0)) / _SURE_FLAGS
        blocked = watch_losses(network, traffic, batch.arrived[i + 1], y)

        best = _judge_row(design, history, checks, episode, 1.0 - min(flagged, 1.0), scratch)
        if best < 0:
            write_quiet(design, scratch, out, i)
        else:
            write_episode(design, history, episode, best, scratch, out, i)
            _grow_older(episode, 1)
            if best >= q and out.probabilities[i, 1 + best] > out.probabilities[i, -1]:
                y[best - q] = math.nan
        if out.cause[i] == NO_CAUSE and blocked >= 0:
            out.cause[i] = out.probabilities.shape[1] + (blocked >= q)
            out.age[i] = traffic.loss_ages[blocked] - 1.0
            for c in range(len(traffic.blocked)):
                out.suspicion[i, c] = traffic.blocked[c]


@kernel
def find_alarms(design: Design, state: State, scratch: Scratch, values: Floats, alarm: Flags) -> None:
    """The alarm alone, for rows of all signals. `fit` measures a detector with it."""
    history, checks, episode = state
    for i in range(len(values)):
        for c in range(values.shape[1]):
            remember(design.profiles, history, c, values[i, c])
        alarm[i] = False
        if _judge_row(design, history, checks, episode, 1.0, scratch) >= 0:
            alarm[i] = episode.age[0] > 0.0
            _grow_older(episode, 1)


@kernel
def skip_rows(design: Design, state: State, steps: int) -> None:
    """A gap is so many rows in which every signal is missing."""
    history, checks, episode = state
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
            age_offsets(episode)
        _grow_older(episode, steps)


@routine
def _judge_row(
    design: Design, history: History, checks: Checks, episode: Episode, threshold: float, scratch: Scratch
) -> int:
    """Returns the most suspect signal, or -1 outside an episode."""
    find_errors(design, history, scratch)
    if episode.remaining[0] > 0.0:
        age_offsets(episode)
        find_offsets(design, episode, scratch)
        spike = int(episode.spike[0]) - 1
        if episode.age[0] == 1.0 and spike >= 0 and is_back(episode, spike):
            history.values[spike, 1] -= episode.offsets[spike, 1]
            forget_row(checks)
            _clear(episode)
            find_errors(design, history, scratch)
    ongoing = episode.remaining[0] > 0.0
    horizon = check_relations(design, checks, episode, 0.0 if ongoing else threshold, scratch)
    frozen_for = 0.0
    for c in range(len(history.repeats)):
        if is_frozen(design, history, c):
            frozen_for = max(frozen_for, history.repeats[c] * design.profiles.interval[c])
    broken = horizon > 0 or frozen_for > 0.0 or checks.joint[0] > design.joint_limit
    if not ongoing:
        if not broken:
            return -1
        episode.trusted_age[0] = min(horizon if horizon else _LONGEST_HORIZON, _LONGEST_HORIZON) - 1
        episode.onset_age[0] = frozen_for if frozen_for else min(episode.trusted_age[0] // 2, SHORT_MEMORY)
        find_offsets(design, episode, scratch)

    follow_jumps(design, history, episode, scratch)
    weigh_signals(design, checks, episode, scratch)
    best = rank_signals(design, history, episode, scratch)
    if not ongoing and not frozen_for and explains_row(design, episode, best, scratch):
        episode.spike[0] = best + 1
    episode.remaining[0] = OFF_DELAY if broken or episode.jumps[best] != 0.0 else episode.remaining[0] - 1.0
    if episode.remaining[0] > 0.0:
        return best
    _clear(episode)
    checks.settled[0] = min(checks.settled[0], OFF_DELAY)
    for r in range(len(checks.signs)):
        checks.signs[r] = 0.0
    return -1


@step
def _grow_older(episode: Episode, rows: int) -> None:
    episode.age[0] += rows
    episode.trusted_age[0] += rows
    episode.onset_age[0] += rows


@routine
def _clear(episode: Episode) -> None:
    episode.remaining[0] = episode.age[0] = episode.spike[0] = episode.misfit[0] = 0.0
    for c in range(len(episode.peaks)):
        episode.peaks[c] = episode.jumps[c] = 0.0
        for lag in range(episode.offsets.shape[1]):
            episode.offsets[c, lag] = episode.offset_stds[c, lag] = 0.0
        for i in range(2):
            episode.offset_sums[c, i] = episode.evidence[c, i] = episode.explained[c, i] = 0.0
