"""The estimators by the names that plant files give them."""

from collections.abc import Callable

from .errors import DocumentError
from .estimator import Estimator
from .methods.intermittent_input import IntermittentInput
from .methods.kalman import Kalman
from .methods.monitor import Monitor
from .plant import Plant, parse_plant
from .plant_file import EstimatorSection, Settings
from .schema import describe, validate

ESTIMATORS: dict[str, type[Kalman | IntermittentInput | Monitor]] = {
    "monitor": Monitor,
    "kalman": Kalman,
    "intermittent-input": IntermittentInput,
}


def parse_settings(section: EstimatorSection) -> Settings:
    if section.kind not in ESTIMATORS:
        known = ", ".join(ESTIMATORS)
        raise DocumentError(f"estimator.kind: expected one of {known}, got {describe(section.kind)}")
    return validate(ESTIMATORS[section.kind].settings_type, section.model_dump(), under="estimator")


def create_estimator(plant: Plant) -> Estimator:
    """The estimator that the plant file asks for. Raises `PlantError` if it cannot work on this model."""
    return ESTIMATORS[plant.kind](plant)


def warm_up(progress: Callable[[str], None] | None = None) -> None:
    """Compile every kernel, or load it from the cache. `progress` is told each estimator's name first."""
    model = {"A": [[0.5]], "B": [[1]], "C": [[1]], "Q": 1, "R": 1, "P0": 1}
    for kind in ESTIMATORS:
        if progress:
            progress(kind)
        plant = parse_plant({"period": 1, "outputs": ["y"], "model": model, "estimator": {"kind": kind}})
        create_estimator(plant).run(y=[0, 0], k=[0, 2])
