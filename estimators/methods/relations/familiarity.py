"""Whether the commands are within what the plant was fitted on, in value and in combination."""

from ...arrays import Flags, Floats
from ...kernels.compile import step
from .design import Design
from .state import History

_SIDE = 1 / 6  # A command is low or high if it is this share of its range from the middle.


@step
def _position(design: Design, u: Floats, j: int) -> float:
    """From -0.5 at the lowest value that was fitted to 0.5 at the highest."""
    low, high = design.profiles.low[j], design.profiles.high[j]
    return float((u[j] - 0.5 * (low + high)) / max(high - low, design.profiles.spread[j]))


@step
def find_unfamiliar(design: Design, history: History, u: Floats, unfamiliar: Flags) -> None:
    """Mark those commands."""
    found, profiles = False, design.profiles
    for j in range(design.inputs):
        unfamiliar[j] = max(u[j] - profiles.high[j], profiles.low[j] - u[j]) > profiles.margin[j]
        found = found or unfamiliar[j]
    for i, pair in enumerate(design.unseen):
        both = (
            pair[1] * _position(design, u, pair[0]) > _SIDE
            and pair[3] * _position(design, u, pair[2]) > _SIDE
        )
        history.unseen_rows[i] = history.unseen_rows[i] + 1.0 if both else 0.0
        if history.unseen_rows[i] > pair[4]:
            unfamiliar[pair[0]] = unfamiliar[pair[2]] = found = True
    history.unfamiliar_age[0] = 0.0 if found else history.unfamiliar_age[0] + 1.0
