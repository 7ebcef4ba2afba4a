"""Plant models, estimators and simulation: numbers only.

The names in `__all__` are public. They load on first use, because Numba and SciPy are slow to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import PlantError, SampleError, ScenarioError, SnapshotError

if TYPE_CHECKING:
    from .analysis import check_plant
    from .core.estimator import Estimator
    from .core.results import Results
    from .loading import load_plant, parse_plant
    from .methods.precompile import warm_up
    from .methods.registry import create_estimator
    from .plant import Plant
    from .simulation.scenario import load_scenario
    from .simulation.simulator import simulate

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

_MODULES = {
    "Estimator": "core.estimator",
    "Plant": "plant",
    "Results": "core.results",
    "check_plant": "analysis",
    "create_estimator": "methods.registry",
    "load_plant": "loading",
    "load_scenario": "simulation.scenario",
    "parse_plant": "loading",
    "simulate": "simulation.simulator",
    "warm_up": "methods.precompile",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_MODULES[name]}", __name__), name)
