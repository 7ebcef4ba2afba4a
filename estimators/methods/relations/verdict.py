"""The result of one row. Hypotheses are `nominal`, each channel and `unexplained`, in that order."""

import math

from ...core.results import NO_CAUSE, Output
from ...kernels.compile import routine, step
from .checks import is_frozen
from .design import Design
from .isolation import is_constant
from .settings import LONGEST_LAG
from .state import History, Isolation, Scratch, State, Workspace

_IN_ALARM = 0.01  # The probability of `nominal`.
_UNCONFIRMED = 0.5
_SHARPNESS = 12  # A signal's weight is this power of its score over the best.
_SECOND = 0.99  # The second suspect stays behind the first.
_OFTEN = 0.3  # The share of rows left unmended at which a second fault is as likely as not.
_MOST = 0.45  # The share of the rest that a second suspect must explain.
_IN_GROUP = 0.25  # The score of the signal that is most involved, while one signal explains all.
_DOUBT = 0.7  # What moves from the best to the involved, when not even two signals explain the errors.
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
        _write_signal(design, c, scratch.expected[c], scratch.expected_variance[c], 0.0, out, i)
    out.cause[i] = NO_CAUSE


@step
def _write_signal(
    design: Design, c: int, expected: float, variance: float, offset: float, out: Output, i: int
) -> None:
    """`offset` is zero unless the signal is blamed. All are in spreads."""
    spread, j = design.profiles.spread[c], c - design.inputs
    variance = variance * spread**2 if variance < math.inf else math.nan
    if j >= 0:
        out.expected[i, j], out.expected_variance[i, j] = (
            design.profiles.mean[c] + spread * expected,
            variance,
        )
        out.sensor_bias[i, j] = spread * offset
    else:  # The plant got the logged command less its offset.
        out.disturbance[i, c] = math.nan if math.isnan(variance) else 0.0 - spread * offset
        out.disturbance_variance[i, c] = variance


@step
def _certainty(design: Design, history: History, c: int) -> float:
    """A healthy sensor may disagree with relations that were never fitted on such commands."""
    recent = history.unfamiliar_age[0] <= LONGEST_LAG
    return 0.5 if recent and c >= design.inputs and not is_frozen(design, history, c) else 1.0 - _IN_ALARM


@routine
def write_episode(
    design: Design, state: State, best: int, second: int, scratch: Scratch, out: Output, i: int
) -> None:
    history, _, episode, first, _ = state
    p, suspicion, total, most = out.probabilities[i], out.suspicion[i], 0.0, 0.0
    certainty = _certainty(design, history, best)
    # Is one signal wrong, or two, or more? If more, they may vouch for each other, and the best be innocent.
    several = 1.0 if is_frozen(design, history, second) else _chance(episode.unmended[0], _OFTEN)
    two = several * _chance(_explained_share(state.second, second), _MOST)
    more = 0.0 if is_frozen(design, history, best) or is_constant(design, first, best) else several - two
    for c in range(len(suspicion)):
        most = max(most, first.involvement[c])
    for c in range(len(suspicion)):
        relative = _relative(scratch.first, c, best)
        p[1 + c] = relative**_SHARPNESS
        total += p[1 + c]
        as_first = (1.0 - _DOUBT * more) * _score(relative)
        as_second = _SECOND * two * _score(_relative(scratch.second, c, second))
        in_group = (_IN_GROUP + _DOUBT * more) * first.involvement[c] / most if most > 0.0 else 0.0
        suspicion[c] = certainty * max(as_first, as_second, in_group)
    wrong = certainty * _chance(_explained_share(first, best), _ENOUGH) if total > 0.0 else 0.0
    named = wrong * (1.0 - _DOUBT * more)
    p[0] = _IN_ALARM if episode.age[0] > 0.0 else _UNCONFIRMED
    p[-1] = (1.0 - p[0]) * (1.0 - named)
    for c in range(len(suspicion)):
        p[1 + c] *= (1.0 - p[0]) * named / max(total, 1.0)
        if c == best:
            _write_offset(design, history, state.first, scratch.first, c, wrong > 0.5, out, i)
        else:
            blamed = c == second and certainty * two > 0.5
            _write_offset(design, history, state.second, scratch.second, c, blamed, out, i)
    cause = 1 + best if named > 0.5 else len(p) - 1
    out.cause[i], out.age[i] = cause if episode.age[0] > 0.0 else NO_CAUSE, episode.onset_age[0]


@step
def _explained_share(isolation: Isolation, c: int) -> float:
    explained = max(isolation.explained[c, 0], isolation.explained[c, 1], 0.0)
    return float(explained / isolation.misfit[0]) if isolation.misfit[0] > 0.0 else 0.0


@step
def _relative(work: Workspace, c: int, best: int) -> float:
    return float(work.scores[c] / work.scores[best]) if work.scores[best] > 0.0 else 0.0


@step
def _score(relative: float) -> float:
    """Near 1 for a tie with the best, and low for a signal that only shares relations with it."""
    return 0.1 * relative + 0.9 * relative**6


@step
def _chance(share: float, even: float) -> float:
    return share**4 / (share**4 + even**4)


@routine
def _write_offset(
    design: Design,
    history: History,
    isolation: Isolation,
    work: Workspace,
    c: int,
    blamed: bool,
    out: Output,
    i: int,
) -> None:
    offset = work.constant_offset[c] if is_constant(design, isolation, c) else isolation.offsets[c, 0]
    if work.variance[c] < math.inf:
        variance = isolation.offset_stds[c, 0] ** 2
        _write_signal(design, c, history.values[c, 0] - offset, variance, offset if blamed else 0.0, out, i)
    else:  # It is missing, and its prediction may rest on false values.
        _write_signal(design, c, math.nan, math.inf, 0.0, out, i)
