"""Whether the chosen estimator, and the analyses themselves, fit the plant."""

from ..errors import PlantError
from ..methods.registry import create_estimator
from .assessment import Assessment
from .normalised_plant import NormalisedPlant


def linearisation(subject: NormalisedPlant, assessment: Assessment) -> None:
    if not subject.plant.dynamics.is_linear:
        assessment.info(
            "linearised",
            "The model is nonlinear, so these findings are about its linearisation at x0 and u0. Check again "
            "with x0 and u0 at each operating point that matters.",
        )


def estimator(subject: NormalisedPlant, assessment: Assessment) -> None:
    try:
        create_estimator(subject.plant)
    except PlantError as error:
        assessment.error(
            "estimator-refuses", f"The {subject.plant.kind} estimator refuses this plant. {error}."
        )
