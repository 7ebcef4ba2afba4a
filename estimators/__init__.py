"""Plant models, estimators and simulation: numbers only.

The names in `__all__` are public. They load on first use, because Numba and SciPy are slow to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import PlantError, SampleError, ScenarioError, SnapshotError

if TYPE_CHECKING:
    from .analysis import check_plant
    from .estimator import Estimator
    from .plant import Plant, load_plant, parse_plant
    from .registry import create_estimator
    from .results import Results
    from .scenario import load_scenario
    from .simulation import simulate
    from .warming import warm_up

__all__ = [
    "Estimator",
    "Plant",
    "PlantError",
    "Results",
    "SampleError",
    "ScenarioError",
    "SnapshotError",
    "check_plant",
    "create_estimator",
    "load_plant",
    "load_scenario",
    "parse_plant",
    "simulate",
    "warm_up",
]

_HOMES = {
    "Estimator": "estimator",
    "Plant": "plant",
    "Results": "results",
    "check_plant": "analysis",
    "create_estimator": "registry",
    "load_plant": "plant",
    "load_scenario": "scenario",
    "parse_plant": "plant",
    "simulate": "simulation",
    "warm_up": "warming",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
