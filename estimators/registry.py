"""The estimators by the names that plant files give them."""

from collections.abc import Callable
from typing import Any

from .errors import DocumentError
from .estimator import Estimator
from .methods.attack_ekf import AttackEkf
from .methods.filter_bank import FilterBank
from .methods.intermittent_input import IntermittentInput
from .methods.kalman import Kalman
from .methods.monitor import Monitor
from .methods.sample_mean import SampleMean
from .methods.switched_observer import SwitchedObserver
from .plant import Plant, parse_plant
from .plant_file import EstimatorSection, Settings
from .schema import describe, validate

ESTIMATORS: dict[str, type[Any]] = {
    "monitor": Monitor,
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
    return method(plant)


def warm_up(progress: Callable[[str], None] | None = None) -> None:
    """Compile every kernel, or load it from the cache. `progress` is told each estimator's name first.

    A method that cannot run on the tiny plant here has an `example`: the keys of a plant file to put in.
    """
    model = {"A": [[0.5]], "B": [[1]], "C": [[1]], "Q": 1, "R": 1, "P0": 1}
    for kind, method in ESTIMATORS.items():
        if progress:
            progress(kind)
        document = {"period": 1, "outputs": ["y"], "model": model, "estimator": {"kind": kind}}
        plant = parse_plant(document | getattr(method, "example", {}))
        create_estimator(plant).run(y=[0, 0], k=[0, 2])
