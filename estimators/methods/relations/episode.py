"""The life of an episode: from the first broken check until all have held for some rows."""

from ...kernels.compile import routine, step
from .checks import SHORT_MEMORY, WINDOW, check_relations, forget_row, is_frozen
from .design import Design
from .isolation import (
    age_offsets,
    clear_isolation,
    find_offsets,
    fit_constants,
    mark_broken,
    put_right,
    rank_signals,
    weigh_signals,
)
from .jumps import explains_row, follow_jumps, is_back
from .prediction import find_errors
from .state import Episode, Scratch, State

OFF_DELAY = 8.0  # Rows without a broken check that end an episode.
_LONGEST_HORIZON = 49


@routine
def judge_row(design: Design, state: State, threshold: float, scratch: Scratch) -> int:
    """Returns the most suspect signal, or -1 outside an episode."""
    history, checks, episode, first, _ = state
    find_errors(design, history, scratch)
    after_spike = False
    if episode.remaining[0] > 0.0:
        age_offsets(first)
        find_offsets(design, episode.trusted_age[0], first, scratch.first)
        spike = int(episode.spike[0]) - 1
        if episode.age[0] == 1.0 and spike >= 0 and is_back(first.offsets, spike):
            history.values[spike, 1] -= first.offsets[spike, 1]
            forget_row(checks)
            _end(state)
            find_errors(design, history, scratch)
            after_spike = True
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
        episode.age[0] = after_spike  # Then the spike was not alone, and this is the second row.
        episode.trusted_age[0] = min(horizon if horizon else _LONGEST_HORIZON, _LONGEST_HORIZON) - 1
        episode.onset_age[0] = frozen_for if frozen_for else min(episode.trusted_age[0] // 2, SHORT_MEMORY)
        find_offsets(design, episode.trusted_age[0], first, scratch.first)

    follow_jumps(design, history, episode, first.offsets, scratch)
    mark_broken(design, checks, scratch.first)
    fit_constants(first, scratch.first)
    if broken:  # Else ordinary errors would outweigh the jump that alone holds the alarm.
        weigh_signals(design, episode.trusted_age[0], first, scratch.first)
    best = rank_signals(design, history, first, scratch.first, -1)
    if not (ongoing or after_spike or frozen_for) and explains_row(design, first.offsets, best, scratch):
        episode.spike[0] = best + 1
    episode.remaining[0] = OFF_DELAY if broken or episode.jumps[best] != 0.0 else episode.remaining[0] - 1.0
    if episode.remaining[0] > 0.0:
        return best
    _end(state)
    checks.settled[0] = min(checks.settled[0], OFF_DELAY)
    for r in range(len(checks.signs)):
        checks.signs[r] = 0.0
    return -1


@routine
def find_second(design: Design, state: State, best: int, scratch: Scratch) -> int:
    """The most suspect signal once `best` is put right."""
    history, _, episode, first, second = state
    trusted_age = episode.trusted_age[0]
    unmended = put_right(design, trusted_age, first, best, scratch.first, scratch.second)
    episode.unmended[0] += (unmended - episode.unmended[0]) / (2.0 * WINDOW)
    age_offsets(second)
    find_offsets(design, trusted_age, second, scratch.second)
    fit_constants(second, scratch.second)
    weigh_signals(design, trusted_age, second, scratch.second)
    # Should a greater fault take its place, the first suspect goes on as the second.
    second.offsets[best, 0], second.offset_stds[best, 0] = first.offsets[best, 0], first.offset_stds[best, 0]
    second.evidence[best, 0] = first.evidence[best, 0]
    return rank_signals(design, history, second, scratch.second, best)


@step
def grow_older(episode: Episode, rows: int) -> None:
    episode.age[0] += rows
    episode.trusted_age[0] += rows
    episode.onset_age[0] += rows


@routine
def _end(state: State) -> None:
    episode = state.episode
    episode.remaining[0] = episode.age[0] = episode.spike[0] = episode.unmended[0] = 0.0
    for c in range(len(episode.peaks)):
        episode.peaks[c] = episode.jumps[c] = 0.0
    clear_isolation(state.first)
    clear_isolation(state.second)
