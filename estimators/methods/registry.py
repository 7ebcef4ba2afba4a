"""The estimators by the names that plant files give them."""

from collections.abc import Callable
from typing import Any

from ..core.estimator import Estimator
from ..errors import DocumentError, PlantError
from ..parsing.validation import describe, validate
from ..plant.plant import Plant
from ..plant.schema import EstimatorSection, Settings
from .attack_ekf import AttackEkf
from .filter_bank import FilterBank
from .intermittent_input import IntermittentInput
from .kalman import Kalman
from .monitor import Monitor
from .relations import Relations
from .sample_mean import SampleMean
from .switched_observer.observer import SwitchedObserver

ESTIMATORS: dict[str, type[Any]] = {
    "monitor": Monitor,
    "relations": Relations,
    "kalman": Kalman,
    "intermittent-input": IntermittentInput,
    "switched-observer": SwitchedObserver,
    "filter-bank": FilterBank,
    "sample-mean": SampleMean,
    "attack-ekf": AttackEkf,
}


def parse_settings(section: EstimatorSection) -> Settings:
    if section.kind not in ESTIMATORS:
        known = ", ".join(ESTIMATORS)
        raise DocumentError(f"estimator.kind: expected one of {known}, got {describe(section.kind)}")
    settings_type: type[Settings] = ESTIMATORS[section.kind].settings_type
    return validate(settings_type, section.model_dump(), under="estimator")


def create_estimator(plant: Plant) -> Estimator:
    """The estimator that the plant file asks for. Raises `PlantError` if it cannot work on this model."""
    method: Callable[[Plant], Estimator] = ESTIMATORS[plant.kind]
    try:
        return method(plant)
    except DocumentError as error:
        raise PlantError(str(error)) from None
