"""Invariant zeros: what can be added to the commands without any reading showing it."""

import numpy as np

from .assessment import Assessment, doubling, listed, roots
from .normalised_plant import NormalisedPlant
from .subspaces import ON_CIRCLE, Roots, involved, lasting, radius

_ANYWHERE = 1.3 + 0.7j  # An arbitrary point, which is almost surely not a zero.


def zero_dynamics(subject: NormalisedPlant, assessment: Assessment) -> None:
    plant = subject.plant
    if not plant.inputs:
        return
    zeros, free = subject.stealth.zeros, subject.stealth.free_inputs
    assessment.figures.update(invariant_zeros=zeros, hidden_command_directions=free)
    if free:
        assessment.warning(
            "hidden-commands",
            f"The readings can follow only {len(plant.inputs) - free} of {len(plant.inputs)} commands. An "
            f"attacker who holds {listed(_commands(subject, _ANYWHERE, free))} can add signals of any size "
            "that no reading ever shows. Add sensors, or authenticate those commands.",
        )
    # An unobservable pole is a zero too, but it needs no attacker and has its own finding.
    exposed = lasting(_without(zeros, subject.unobservable.zeros))
    if exposed.size:
        worst = radius(exposed)
        growth = doubling(worst, plant.period) if worst > 1 + ON_CIRCLE else "never dies out"
        assessment.warning(
            "zero-dynamics-attack",
            f"The plant is open to a zero-dynamics attack ({roots('invariant zero', exposed)}). An attacker "
            f"who holds {listed(_commands(subject, exposed[0], free + 1))} can cause a deviation that "
            f"{growth} while the readings stay normal. Add a sensor that removes the zero, or authenticate "
            "those commands.",
        )
    elif not free and not lasting(zeros).size:
        fact = f"stable {roots('invariant zero', zeros)}" if zeros.size else "no invariant zeros"
        assessment.info(
            "minimum-phase",
            f"The plant has {'a ' * (zeros.size == 1)}{fact}, so no attack on the commands alone can both "
            "last and stay out of the readings.",
        )


def _commands(subject: NormalisedPlant, z: complex, directions: int) -> list[str]:
    """The inputs in the null space of the system matrix at z."""
    A, B, C, D = subject.system
    rows = np.linalg.svd(np.block([[A - z * np.eye(len(A)), B], [C, D]]))[2]
    return involved(subject.plant.inputs.names, np.abs(rows[-directions:, len(A) :].T))


def _without(values: Roots, others: Roots) -> Roots:
    for other in others:
        distances = np.abs(values - other)
        if distances.min(initial=np.inf) < 1e-4:
            values = np.delete(values, distances.argmin())
    return values
