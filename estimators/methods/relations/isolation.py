"""Which signal is wrong: the one that, put right, mends the most relations."""

import math

from ...kernels.compile import routine, step
from .checks import is_frozen
from .design import Design
from .prediction import FARTHEST, accumulate, mean_over, shift
from .state import Checks, History, Isolation, Workspace

CLEARLY = 3.0  # Deviations.
_NOISE = 4.0  # Deviations within which an error counts as mended.
_FORGETTING = 0.99
_LEAD = 0.35  # A signal that has long had the best score is passed only by this share. Its onset told most.
_PLAUSIBLE = 2.0  # Spreads by which a forged signal may be off.
_SIMPLER = 1.05  # The weight of an explanation by one constant, over one that fits an offset to every row.


@routine
def age_offsets(isolation: Isolation) -> None:
    for c in range(len(isolation.offsets)):
        shift(isolation.offsets[c])
        shift(isolation.offset_stds[c])


@routine
def clear_isolation(isolation: Isolation) -> None:
    isolation.misfit[0] = 0.0
    for c in range(len(isolation.offsets)):
        isolation.involvement[c] = isolation.lead[c] = 0.0
        for lag in range(isolation.offsets.shape[1]):
            isolation.offsets[c, lag] = isolation.offset_stds[c, lag] = 0.0
        for i in range(2):
            isolation.constant_fit[c, i] = isolation.evidence[c, i] = isolation.explained[c, i] = 0.0


@routine
def find_offsets(design: Design, trusted_age: float, isolation: Isolation, work: Workspace) -> None:
    """Each signal's distance from its most certain prediction, with its own past put right.

    Errors pile up when a prediction builds on earlier ones. So a relation serves only while its horizon
    reaches back to trusted values, or if there is none that reaches further.
    """
    terms = design.terms
    accumulate(work.offset_sums, isolation.offsets)
    accumulate(work.std_sums, isolation.offset_stds)
    for c in range(len(work.variance)):
        work.variance[c], work.offset_unknown[c] = math.inf, 0.0
    for r in range(len(design.target)):
        if math.isnan(work.errors[r]) or not (design.farthest[r] or design.horizon[r] > trusted_age):
            continue
        c, offset, inherited = design.target[r], work.errors[r], 0.0
        for t in range(terms.start[r], terms.start[r + 1]):
            if terms.signal[t] == c and terms.first[t] > 0:
                offset -= terms.weight[t] * mean_over(work.offset_sums, c, terms.first[t], terms.last[t])
                inherited += terms.weight[t] * mean_over(work.std_sums, c, terms.first[t], terms.last[t])
        variance = design.deviation[r] ** 2 + inherited**2
        total = variance + work.unknown[r] ** 2
        if total < work.variance[c] + work.offset_unknown[c] ** 2:
            work.variance[c], work.offset_unknown[c] = variance, work.unknown[r]
            isolation.offsets[c, 0] = min(max(offset, -2.0 * FARTHEST), 2.0 * FARTHEST)
            isolation.offset_stds[c, 0] = min(math.sqrt(total), FARTHEST)
    accumulate(work.offset_sums, isolation.offsets)


@step
def mark_broken(design: Design, checks: Checks, work: Workspace) -> None:
    """When the joint test is broken, so is each of its relations that is clearly off."""
    for r in range(len(design.target)):
        far_off = design.joint[r] and abs(work.errors[r]) > CLEARLY * design.deviation[r]
        work.broken[r] = checks.broken[r] or (far_off and checks.joint[0] > design.joint_limit)


@step
def _since_onset(trusted_age: float, first: int, last: int) -> float:
    """The share of these lags that lie within the episode."""
    return min(max((trusted_age + 1 - first) / (last + 1 - first), 0.0), 1.0)


@step
def fit_constants(isolation: Isolation, work: Workspace) -> None:
    for c, sums in enumerate(isolation.constant_fit):
        work.constant_offset[c] = sums[0] / sums[1] if sums[1] > 0.0 else 0.0


@routine
def weigh_signals(design: Design, trusted_age: float, isolation: Isolation, work: Workspace) -> None:
    """Add this row to the evidence. A relation's misfit is log(1 + (error / limit)²), so none dominates.

    A command acts late, so nothing predicts its offset at this row. But a constant one can be fitted.
    """
    terms, sums = design.terms, isolation.constant_fit
    isolation.misfit[0] *= _FORGETTING
    for c in range(len(sums)):
        isolation.involvement[c] *= _FORGETTING
        for i in range(2):
            sums[c, i] *= _FORGETTING
            isolation.evidence[c, i] *= _FORGETTING
            isolation.explained[c, i] *= _FORGETTING
    for r in range(len(design.target)):
        if math.isnan(work.errors[r]):
            continue
        scale = 1.0 / (max(design.alarm[r, 0], design.alarm[r, 1]) + work.unknown[r])
        error, broken = scale * work.errors[r], work.broken[r]
        misfit, effect, response = math.log1p(error**2), 0.0, 0.0
        isolation.misfit[0] += broken * misfit
        for t in range(terms.start[r], terms.start[r + 1]):
            c, first, last, weight = terms.signal[t], terms.first[t], terms.last[t], scale * terms.weight[t]
            effect += weight * mean_over(work.offset_sums, c, first, last)
            response += weight * _since_onset(trusted_age, first, last)
            if t + 1 < terms.start[r + 1] and terms.signal[t + 1] == c:
                continue
            left = error - response * work.constant_offset[c]
            by_offsets, by_constant = misfit - math.log1p((error - effect) ** 2), misfit - math.log1p(left**2)
            isolation.evidence[c, 0] += by_offsets
            isolation.evidence[c, 1] += by_constant
            isolation.explained[c, 0] += broken * (misfit if c == design.target[r] else by_offsets)
            isolation.explained[c, 1] += broken * by_constant
            if broken:
                out_of_reach = max(abs(error) - _PLAUSIBLE * abs(response), 0.0)
                isolation.involvement[c] += misfit - math.log1p(out_of_reach**2)
            sums[c, 0] += response * error / (1.0 + left**2)
            sums[c, 1] += response**2 / (1.0 + left**2)
            effect = response = 0.0


@step
def is_constant(design: Design, isolation: Isolation, c: int) -> bool:
    """Whether signal c is a command that a constant offset explains best."""
    return bool(
        c < design.inputs and _SIMPLER * isolation.evidence[c, 1] > max(isolation.evidence[c, 0], 0.0)
    )


@routine
def rank_signals(design: Design, history: History, isolation: Isolation, work: Workspace, but: int) -> int:
    """Write the scores, and return the signal with the highest. A frozen reading comes before all others."""
    scores, lead, highest, best = work.scores, isolation.lead, 0.0, 0
    for c in range(len(scores)):
        scores[c] = max(isolation.evidence[c, 0], _SIMPLER * isolation.evidence[c, 1], 0.0) * (c != but)
        if not is_frozen(design, history, c):
            highest = max(highest, scores[c])
    for c in range(len(scores)):
        if c != but and is_frozen(design, history, c):
            scores[c] = isolation.evidence[c, 0] = max(scores[c], 2.0 * highest + 1.0)
            isolation.misfit[0] = max(isolation.misfit[0], 1.0)
            isolation.explained[c, 0] = isolation.misfit[0]
        if scores[c] * (1.0 + _LEAD * lead[c] ** 2) > scores[best] * (1.0 + _LEAD * lead[best] ** 2):
            best = c
    for c in range(len(scores)):
        if c != best:
            scores[c] = min(scores[c], 0.99 * scores[best])
        lead[c] += (1.0 - _FORGETTING) * ((c == best) - lead[c])
    return best


@routine
def put_right(
    design: Design, trusted_age: float, isolation: Isolation, c: int, work: Workspace, rest: Workspace
) -> bool:
    """Write into `rest` the errors without signal c's offsets. Returns whether a check is still broken."""
    terms, constant, unmended = design.terms, is_constant(design, isolation, c), False
    for r in range(len(design.target)):
        error, uncertain = work.errors[r], 0.0
        for t in range(terms.start[r], terms.start[r + 1]):
            if terms.signal[t] == c:
                first, last, weight = terms.first[t], terms.last[t], terms.weight[t]
                if constant:
                    error -= weight * work.constant_offset[c] * _since_onset(trusted_age, first, last)
                else:
                    error -= weight * mean_over(work.offset_sums, c, first, last)
                    uncertain += weight * isolation.offset_stds[c, 0]
        rest.errors[r], rest.unknown[r] = error, work.unknown[r]
        limit = max(design.alarm[r, 4], _NOISE * math.hypot(design.deviation[r], uncertain)) + work.unknown[r]
        rest.broken[r] = work.broken[r] and design.target[r] != c and abs(error) > limit
        unmended = unmended or rest.broken[r]
    return unmended
