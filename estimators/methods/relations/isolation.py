"""Which signal is wrong: the one that, put right, mends the most relations."""

import math

from ...kernels.compile import routine, step
from .checks import FIRST_ROWS, is_frozen, single_error
from .design import Design
from .prediction import FARTHEST, accumulate, mean_over, shift
from .state import Checks, Episode, History, Scratch

_FORGETTING = 0.98
_CLEARLY = 3.0  # Deviations of its prediction by which a signal that jumped must still be off,
_STILL_OFF = 0.4  # and the share of its largest offset.
_SIMPLER = 1.05  # The weight of an explanation by one constant, over one that fits an offset to every row.


@step
def age_offsets(episode: Episode) -> None:
    for c in range(len(episode.offsets)):
        shift(episode.offsets[c])
        shift(episode.offset_stds[c])


@routine
def find_offsets(design: Design, episode: Episode, scratch: Scratch) -> None:
    """Each signal's distance from its most certain prediction, with its own past put right.

    Errors pile up when a prediction builds on earlier ones. So a relation serves only while its horizon
    reaches back to trusted values, or if there is none that reaches further.
    """
    terms = design.terms
    accumulate(scratch.offset_sums, episode.offsets)
    accumulate(scratch.std_sums, episode.offset_stds)
    for c in range(len(scratch.variance)):
        scratch.variance[c], scratch.offset_unknown[c] = math.inf, 0.0
    for r in range(len(design.target)):
        if math.isnan(scratch.errors[r]) or not (
            design.farthest[r] or design.horizon[r] > episode.trusted_age[0]
        ):
            continue
        c, offset, inherited = design.target[r], scratch.errors[r], 0.0
        for t in range(terms.start[r], terms.start[r + 1]):
            if terms.signal[t] == c and terms.first[t] > 0:
                offset -= terms.weight[t] * mean_over(scratch.offset_sums, c, terms.first[t], terms.last[t])
                inherited += terms.weight[t] * mean_over(scratch.std_sums, c, terms.first[t], terms.last[t])
        variance = design.deviation[r] ** 2 + inherited**2
        total = variance + scratch.unknown[r] ** 2
        if total < scratch.variance[c] + scratch.offset_unknown[c] ** 2:
            scratch.variance[c], scratch.offset_unknown[c] = variance, scratch.unknown[r]
            episode.offsets[c, 0] = min(max(offset, -2.0 * FARTHEST), 2.0 * FARTHEST)
            episode.offset_stds[c, 0] = min(math.sqrt(total), FARTHEST)
    accumulate(scratch.offset_sums, episode.offsets)


@step
def follow_jumps(design: Design, history: History, episode: Episode, scratch: Scratch) -> None:
    """A signal that jumped stays suspect until it jumps back, or its prediction can no longer tell."""
    for c in range(len(episode.jumps)):
        if scratch.variance[c] == math.inf:
            continue
        offset, unknown, jump = episode.offsets[c, 0], scratch.offset_unknown[c], scratch.jump[c]
        if episode.age[0] < FIRST_ROWS and episode.jumps[c] == 0.0 and jump != 0.0:
            episode.jumps[c] = math.copysign(1.0, offset)
        peak = episode.peaks[c] = max(episode.peaks[c], abs(offset) - unknown)
        least = max(_CLEARLY * math.sqrt(scratch.variance[c]), _STILL_OFF * peak)
        side = episode.jumps[c]
        if offset * side + unknown < least or jump * side < -0.5 * peak or is_frozen(design, history, c):
            episode.jumps[c] = 0.0


@routine
def weigh_signals(design: Design, checks: Checks, episode: Episode, scratch: Scratch) -> None:
    """Add this row to the evidence. A relation's misfit is log(1 + (error / limit)²), so none dominates."""
    terms, sums = design.terms, episode.offset_sums
    episode.misfit[0] *= _FORGETTING
    for c in range(len(sums)):
        scratch.constant_offset[c] = sums[c, 0] / sums[c, 1] if sums[c, 1] > 0.0 else 0.0
        for i in range(2):
            sums[c, i] *= _FORGETTING
            episode.evidence[c, i] *= _FORGETTING
            episode.explained[c, i] *= _FORGETTING
    for r in range(len(design.target)):
        if math.isnan(scratch.errors[r]):
            continue
        scale = 1.0 / (max(design.alarm[r, 0], design.alarm[r, 1]) + scratch.unknown[r])
        error = scale * scratch.errors[r]
        misfit, effect, response = math.log1p(error**2), 0.0, 0.0
        far_off = design.joint[r] and abs(scratch.errors[r]) > _CLEARLY * design.deviation[r]
        broken = checks.broken[r] or (far_off and checks.joint[0] > design.joint_limit)
        episode.misfit[0] += broken * misfit
        for t in range(terms.start[r], terms.start[r + 1]):
            c, first, last, weight = terms.signal[t], terms.first[t], terms.last[t], scale * terms.weight[t]
            effect += weight * mean_over(scratch.offset_sums, c, first, last)
            response += weight * min(max((episode.trusted_age[0] + 1 - first) / (last + 1 - first), 0.0), 1.0)
            if t + 1 < terms.start[r + 1] and terms.signal[t + 1] == c:
                continue
            # A command acts late, so the past cannot predict it, but a constant offset can be fitted.
            for i in range(2 if c < design.inputs else 1):
                left = error - (response * scratch.constant_offset[c] if i else effect)
                mended = misfit - math.log1p(left**2)
                episode.evidence[c, i] += mended
                episode.explained[c, i] += broken * (misfit if c == design.target[r] and not i else mended)
            trust = 1.0 / (1.0 + (error - response * scratch.constant_offset[c]) ** 2)
            sums[c, 0] += trust * response * error
            sums[c, 1] += trust * response**2
            effect = response = 0.0


@step
def is_constant(episode: Episode, c: int) -> bool:
    """Whether a constant offset is the better explanation by signal c."""
    return bool(_SIMPLER * episode.evidence[c, 1] > max(episode.evidence[c, 0], 0.0))


@routine
def rank_signals(design: Design, history: History, episode: Episode, scratch: Scratch) -> int:
    """Write the scores, and return the signal with the highest. A frozen reading comes before all others."""
    scores, highest, best = scratch.scores, 0.0, 0
    for c in range(len(scores)):
        scores[c] = max(episode.evidence[c, 0], _SIMPLER * episode.evidence[c, 1], 0.0)
        if not is_frozen(design, history, c):
            highest = max(highest, scores[c])
    for c in range(len(scores)):
        if is_frozen(design, history, c):
            scores[c] = episode.evidence[c, 0] = max(scores[c], 2.0 * highest + 1.0)
            episode.misfit[0] = max(episode.misfit[0], 1.0)
            episode.explained[c, 0] = episode.misfit[0]
        if scores[c] > scores[best]:
            best = c
    return best


@routine
def explains_row(design: Design, episode: Episode, c: int, scratch: Scratch) -> bool:
    """Whether this row is far off, and signal c alone accounts for that."""
    terms, far_off = design.terms, False
    for r in range(len(design.target)):
        if not math.isnan(scratch.errors[r]) and single_error(design, r, scratch.excess[r]) > 1.0:
            far_off, left = True, scratch.errors[r]
            for t in range(terms.start[r], terms.start[r + 1]):
                if terms.signal[t] == c and terms.last[t] == 0:
                    left -= terms.weight[t] * episode.offsets[c, 0]
            if single_error(design, r, left) > 1.0 and abs(left) > 0.3 * abs(scratch.errors[r]):
                return False
    return far_off


@step
def is_back(episode: Episode, c: int) -> bool:
    return bool(abs(episode.offsets[c, 0]) < _STILL_OFF * abs(episode.offsets[c, 1]))
