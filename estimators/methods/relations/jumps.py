"""Signals that jump: a lone spike is forgiven, and a step is followed until the signal jumps back."""

import math

from ...arrays import Floats
from ...kernels.compile import routine, step
from .checks import FIRST_ROWS, is_frozen, single_error
from .design import Design
from .isolation import CLEARLY
from .state import Episode, History, Scratch

_STILL_OFF = 0.4  # The share of its jump by which a signal must still be off.
_LONGEST_WINDOW = 125  # Rows over which its offset is averaged, once it has been off for long.
_LONGEST_DOUBT = 500  # Rows for which a reading that jumped stays suspect, though no prediction can tell.


@step
def follow_jumps(
    design: Design, history: History, episode: Episode, offsets: Floats, scratch: Scratch
) -> None:
    """A signal that jumped stays suspect until it jumps back, or its prediction shows that it is back."""
    work = scratch.first
    for c in range(len(episode.jumps)):
        if work.variance[c] == math.inf:
            continue
        offset, unknown, jump = offsets[c, 0], work.offset_unknown[c], scratch.jump[c]
        if episode.age[0] < FIRST_ROWS:
            episode.peaks[c] = max(episode.peaks[c], abs(offset) - unknown)
            if episode.jumps[c] == 0.0 and jump != 0.0:
                episode.jumps[c] = math.copysign(1.0, offset)
        # The longer it has been off, the more rows it takes to show that it is back.
        peak, side, noise = episode.peaks[c], episode.jumps[c], math.sqrt(work.variance[c])
        window = 1.0 + _LONGEST_WINDOW * min(episode.age[0] / _LONGEST_DOUBT, 1.0) ** 2
        episode.still_off[c] += (offset * side + unknown - episode.still_off[c]) / window
        if c >= design.inputs and episode.age[0] < _LONGEST_DOUBT:
            least = min(_STILL_OFF * peak, peak - CLEARLY * noise)
        else:
            least = max(_STILL_OFF * peak, noise if c >= design.inputs else CLEARLY * noise)
        surely_back = offset * side + unknown < min(_STILL_OFF * peak, peak - 2.0 * CLEARLY * noise)
        jumped_back = jump * side < -0.5 * peak
        if episode.still_off[c] < least or surely_back or jumped_back or is_frozen(design, history, c):
            episode.jumps[c] = 0.0


@routine
def explains_row(design: Design, offsets: Floats, c: int, scratch: Scratch) -> bool:
    """Whether this row is far off, and signal c alone accounts for that."""
    terms, errors, far_off = design.terms, scratch.first.errors, False
    for r in range(len(design.target)):
        if not math.isnan(errors[r]) and single_error(design, r, scratch.excess[r]) > 1.0:
            far_off, left = True, errors[r]
            for t in range(terms.start[r], terms.start[r + 1]):
                if terms.signal[t] == c and terms.last[t] == 0:
                    left -= terms.weight[t] * offsets[c, 0]
            if single_error(design, r, left) > 1.0 and abs(left) > 0.3 * abs(errors[r]):
                return False
    return far_off


@step
def is_back(offsets: Floats, c: int) -> bool:
    return bool(abs(offsets[c, 0]) < _STILL_OFF * abs(offsets[c, 1]))
