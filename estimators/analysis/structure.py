"""Stability, observability, and how soon the commands show."""

import numpy as np

from .assessment import Assessment, doubling, listed, roots
from .normalised_plant import NormalisedPlant, Units
from .subspaces import ON_CIRCLE, eigenvalues, involved, lasting, output_nulling, radius


def stability(subject: NormalisedPlant, assessment: Assessment) -> None:
    poles = eigenvalues(subject.system.A)
    what = "The plant" if subject.plant.dynamics.is_linear else "The linearisation"
    assessment.figures.update(poles=poles, stable=not lasting(poles).size)
    if radius(poles) > 1 + ON_CIRCLE:
        assessment.warning(
            "unstable",
            f"{what} is unstable ({roots('pole', lasting(poles))}): without readings, the estimate's "
            f"error {doubling(radius(poles), subject.plant.period)}. Forged readings that follow this motion "
            "look genuine, so protect the sensors that show it, and keep outages short.",
        )
    elif lasting(poles).size:
        assessment.warning(
            "marginally-stable",
            f"{what} does not settle by itself ({roots('pole', lasting(poles))}). A slow forgery of all "
            "the readings that show this motion looks genuine, so protect at least one of those sensors.",
        )


def observability(subject: NormalisedPlant, assessment: Assessment) -> None:
    hidden, names = subject.unobservable, subject.plant.states.names
    assessment.figures.update(
        observable=not hidden.zeros.size,
        detectable=not lasting(hidden.zeros).size,
        unobservable_poles=hidden.zeros,
    )
    if not hidden.zeros.size:
        assessment.info("observable", "The readings determine every state.")
    elif lasting(hidden.zeros).size:
        assessment.error(
            "undetectable",
            f"No reading shows a motion of {listed(involved(names, hidden.states))}, and it does not die out "
            f"({roots('pole', lasting(hidden.zeros))}). No estimator can follow it. Add a sensor there, or "
            "take it out of the model.",
        )
    else:
        assessment.warning(
            "unobservable",
            f"No reading shows a motion of {listed(involved(names, hidden.states))} "
            f"({roots('pole', hidden.zeros)}). It dies out, so the estimate stays bounded, but it rests on "
            "the model alone. Add a sensor there if an attack on it matters.",
        )
    blind = [
        name
        for name, model in subject.plant.modes.items()
        if lasting(output_nulling(Units.of(model).strip(model).driven_by([])).zeros).size
    ]
    if blind:
        assessment.warning(
            "mode-undetectable",
            f"In mode {listed(blind)}, no reading shows a motion that does not die out. The estimate drifts "
            "for as long as the plant stays there. Add a sensor that works in that mode.",
        )


def command_visibility(subject: NormalisedPlant, assessment: Assessment) -> None:
    names, late = subject.plant.inputs.names, subject.late_commands
    if not names:
        return
    rank = len(names) - late.shape[1]
    assessment.figures["rank_cb"] = rank
    fed = [names[i] for i in np.flatnonzero(subject.system.D.any(axis=0))]
    if fed:
        assessment.info(
            "feed-through",
            f"The readings depend directly on {listed(fed)} (D is not 0). That rules out the "
            "intermittent-input estimator, and with it the critical arrival rate and the covariance bound.",
        )
    elif late.size:
        assessment.warning(
            "rank-cb-deficient",
            f"rank(CB) is {rank}, not {len(names)}: the next reading does not show, or cannot tell apart, "
            f"what is added to {listed(involved(names, late))}. The intermittent-input estimator, its "
            "critical arrival rate and its covariance bound do not apply. Use the monitor, which waits for "
            "later readings, or add a sensor nearer the actuator.",
        )
    else:
        assessment.info(
            "rank-cb-full", f"rank(CB) is {rank}: the next reading shows what was added to each command."
        )
