"""Whether the readings tell the modes apart: tests (19) and (20) of Martynova and Zhang."""

from itertools import combinations, islice

import numpy as np
from scipy.linalg import block_diag

from .assessment import Assessment, listed
from .normalised_plant import NormalisedPlant, Units
from .subspaces import System, output_nulling, split

_MOST_PAIRS = 500
_WORK = 200_000  # Pairs times the square of the number of states.


def mode_observability(subject: NormalisedPlant, assessment: Assessment) -> None:
    if not subject.plant.modes:
        return
    units = Units.of(*subject.models.values())
    systems = {name: units.strip(model) for name, model in subject.models.items()}
    most = int(np.clip(_WORK // len(units.states) ** 2, 1, _MOST_PAIRS))
    pairs = []
    always: list[str] = []
    weak: list[str] = []
    blind: list[str] = []
    for one, other in islice(combinations(systems, 2), most):
        both = _difference(systems[one], systems[other])
        observable = _always_differ(both.driven_by([]))
        strongly = observable and _always_differ(both)
        pairs.append({"modes": [one, other], "observable": observable, "strongly_observable": strongly})
        (always if strongly else weak if observable else blind).append(f"{one} from {other}")
    assessment.figures["mode_observability"] = pairs
    if blind:
        assessment.warning(
            "modes-indistinguishable",
            f"From some states the readings cannot tell {listed(blind)} while the commands rest at u0: "
            "test (19) fails. Such a switch shows only in other states, through the commands, or to the "
            "IDS. Add a sensor on what the mode changes.",
        )
    if weak:
        assessment.warning(
            "modes-maskable",
            f"The readings tell {listed(weak)} while the commands rest at u0, but some commands hide the "
            "switch: test (19) holds and test (20) fails. Do not rely on the residual alone; send the IDS "
            "flag too.",
        )
    if always:
        assessment.info(
            "modes-distinguishable",
            f"From any state but zero, the readings tell {listed(always)} whatever the commands: tests (19) "
            "and (20) hold.",
        )
    total = len(systems) * (len(systems) - 1) // 2
    if total > most:
        assessment.info("modes-skipped", f"Only the first {most} of {total} pairs of modes were compared.")


def _difference(one: System, other: System) -> System:
    """Both modes under the same commands, with the difference of their readings as the output."""
    return System(
        block_diag(one.A, other.A), np.vstack([one.B, other.B]), np.hstack([one.C, -other.C]), one.D - other.D
    )


def _always_differ(both: System) -> bool:
    """Whether no common state [x; x] but zero lets the difference stay zero. That is what the ranks test."""
    first, second = np.split(output_nulling(both).states, 2)
    return not split(first - second)[1].size
