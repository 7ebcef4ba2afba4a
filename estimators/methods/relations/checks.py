"""The checks on the relations' errors: on each one, on all together, and for frozen readings."""

import math

from ...kernels.compile import routine, step
from .design import NO_OWN_PAST, Design
from .state import Checks, Episode, History, Scratch

WINDOW = 8.0  # Rows over which the running means are taken.
LARGEST_SQUARE = 25.0  # What one relation can add to the joint test, which is for many small errors.
SHORT_MEMORY = 8
_CEILING = 1.3  # A running mean stops at this multiple of its limit, so that it soon falls below it again.
_GROSS = 1.5  # Multiples of the limit.
FIRST_ROWS = 3.0  # A jump within so many rows of an episode's start is its cause.


@step
def is_frozen(design: Design, history: History, c: int) -> bool:
    return bool(history.repeats[c] > design.profiles.steady[c])


@step
def single_error(design: Design, r: int, error: float) -> float:
    """In multiples of the relation's limit on one error."""
    return float(max(error / design.alarm[r, 0], -error / design.alarm[r, 1]))


@step
def _may_echo(design: Design, checks: Checks, episode: Episode, r: int, error: float) -> bool:
    """Whether the error may come from false values in the relation's memory, and not from the present."""
    if design.memory[r] <= SHORT_MEMORY:
        return False
    if checks.settled[0] < design.memory[r]:
        return True
    # Once it predicts from a signal's false past, the signal's return to the truth looks like a new fault.
    from_false_past = design.horizon[r] != NO_OWN_PAST and episode.age[0] >= design.horizon[r]
    return bool(episode.remaining[0] > 0.0 and from_false_past and checks.signs[r] * error <= 0.0)


@step
def _nearness(design: Design, checks: Checks, r: int, error: float) -> float:
    """Update the running means. Returns the worst statistic: 0 at its `clear` limit, and 1 at `alarm`."""
    alarm, clear, means = design.alarm[r], design.clear[r], checks.means[r]
    means[0] = min(max(means[0] + (error - means[0]) / WINDOW, -_CEILING * alarm[3]), _CEILING * alarm[2])
    means[1] = min(means[1] + (abs(error) - means[1]) / WINDOW, _CEILING * alarm[4])
    worst = -math.inf
    for i, statistic in enumerate((error, -error, means[0], -means[0], means[1])):
        worst = max(worst, (statistic - clear[i]) / (alarm[i] - clear[i]))
    return worst


@routine
def check_relations(
    design: Design, checks: Checks, episode: Episode, threshold: float, scratch: Scratch
) -> int:
    """Returns the shortest horizon of a relation whose nearness is past the threshold, or zero."""
    shortest, squares, count = 0, 0.0, 0
    for c in range(len(scratch.nearness)):
        scratch.nearness[c] = -math.inf
    for r in range(len(design.target)):
        checks.earlier_means[r, 0], checks.earlier_means[r, 1] = checks.means[r, 0], checks.means[r, 1]
        if not math.isnan(
            scratch.first.errors[r]
        ):  # Else the verdict stands: an alarm must not fade unobserved.
            error, target = float(scratch.excess[r]), design.target[r]
            if design.joint[r]:
                squares += min((error / design.deviation[r]) ** 2, LARGEST_SQUARE)
                count += 1
            if (
                design.horizon[r] == 1
                and episode.age[0] >= FIRST_ROWS
                and single_error(design, r, error) > _GROSS
            ):
                checks.settled[0] = 0.0
            if _may_echo(design, checks, episode, r, error):
                error, checks.means[r, 0], checks.means[r, 1] = 0.0, 0.0, 0.0
            nearness = _nearness(design, checks, r, error)
            scratch.nearness[target] = max(scratch.nearness[target], nearness)
            checks.broken[r] = nearness > threshold
            if checks.broken[r] and checks.signs[r] == 0.0:
                checks.signs[r] = math.copysign(1.0, error)
        if checks.broken[r] and not 0 < shortest <= design.horizon[r]:
            shortest = design.horizon[r]
    checks.earlier_joint[0] = joint = checks.joint[0]
    if count:
        checks.joint[0] = min(joint + (squares / count - joint) / WINDOW, _CEILING * design.joint_limit)
    checks.settled[0] += 1.0
    return shortest


@step
def forget_row(checks: Checks) -> None:
    """Undo the latest `check_relations`."""
    checks.joint[0] = checks.earlier_joint[0]
    for r in range(len(checks.broken)):
        checks.means[r, 0], checks.means[r, 1] = checks.earlier_means[r, 0], checks.earlier_means[r, 1]
        checks.broken[r], checks.signs[r] = False, 0.0
