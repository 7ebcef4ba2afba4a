"""The result of one row. Hypotheses are `nominal`, each channel and `unexplained`, in that order."""

import math

from ...core.results import NO_CAUSE, Output
from ...kernels.compile import routine, step
from .checks import is_frozen
from .design import Design
from .isolation import is_constant
from .settings import LONGEST_LAG
from .state import Episode, History, Scratch

_IN_ALARM = 0.01  # The probability of `nominal`.
_UNCONFIRMED = 0.5
_SHARPNESS = 12  # A signal's weight is this power of its score over the best.
_ENOUGH = 0.3  # The share of the misfit that a signal must explain to be likelier than `unexplained`.


@routine
def write_quiet(design: Design, scratch: Scratch, out: Output, i: int) -> None:
    """Outside an episode the odds on an attack follow the check that is nearest to its limit."""
    p, total, largest = out.probabilities[i], 0.0, 0.0
    for c in range(len(scratch.nearness)):
        p[1 + c] = math.exp((2.0 * max(scratch.nearness[c], -2.0) - 1.0) * math.log(1.0 / _IN_ALARM - 1.0))
        total, largest = total + p[1 + c], max(largest, p[1 + c])
    p[0] = 1.0 / (1.0 + largest)
    for c in range(len(scratch.nearness)):
        p[1 + c] *= (1.0 - p[0]) / total
    for j in range(design.inputs):
        out.disturbance[i, j] = out.disturbance_variance[i, j] = math.nan
    for r in range(len(design.target)):
        j = design.target[r]
        if j < design.inputs:
            variance = (design.deviation[r] * design.profiles.spread[j]) ** 2
            if not out.disturbance_variance[i, j] < variance:
                out.disturbance[i, j], out.disturbance_variance[i, j] = 0.0, variance
    out.cause[i] = NO_CAUSE


@step
def _may_be_unfamiliarity(design: Design, history: History, c: int) -> bool:
    """A healthy sensor disagrees with relations that were never fitted on such commands."""
    recent = history.unfamiliar_age[0] <= LONGEST_LAG
    return bool(recent and c >= design.inputs and not is_frozen(design, history, c))


@routine
def write_episode(
    design: Design, history: History, episode: Episode, best: int, scratch: Scratch, out: Output, i: int
) -> None:
    p, scores, total = out.probabilities[i], scratch.scores, 0.0
    certainty = 0.5 if _may_be_unfamiliarity(design, history, best) else 1.0 - _IN_ALARM
    for c in range(len(scores)):
        relative = scores[c] / scores[best] if scores[best] > 0.0 else 0.0
        out.suspicion[i, c], p[1 + c] = certainty * relative, relative**_SHARPNESS
        total += p[1 + c]
    explained = max(episode.explained[best, 0], episode.explained[best, 1], 0.0)
    share = explained / episode.misfit[0] if episode.misfit[0] > 0.0 and total > 0.0 else 0.0
    named = certainty * share**4 / (share**4 + _ENOUGH**4)
    p[0] = _IN_ALARM if episode.age[0] > 0.0 else _UNCONFIRMED
    p[-1] = (1.0 - p[0]) * (1.0 - named)
    for c in range(len(scores)):
        weight, spread = p[1 + c] / max(total, 1.0), design.profiles.spread[c]
        p[1 + c] = (1.0 - p[0]) * named * weight
        offset = spread * (scratch.constant_offset[c] if is_constant(episode, c) else episode.offsets[c, 0])
        if c >= design.inputs:
            out.sensor_bias[i, c - design.inputs] = weight * offset
        elif episode.offset_stds[c, 0] > 0.0:  # The plant got the logged command less its offset.
            out.disturbance[i, c] = 0.0 - weight * offset
            variance = (spread * episode.offset_stds[c, 0]) ** 2 + weight * (1.0 - weight) * offset**2
            out.disturbance_variance[i, c] = variance
        else:
            out.disturbance[i, c] = out.disturbance_variance[i, c] = math.nan
    cause = 1 + best if named > 0.5 else len(p) - 1
    out.cause[i], out.age[i] = cause if episode.age[0] > 0.0 else NO_CAUSE, episode.onset_age[0]
