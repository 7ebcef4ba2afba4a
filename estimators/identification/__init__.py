"""From an attack-free log to a plant file."""

from .fitting import Fit, fit_plant
from .linear_model import SignalFit
from .training_data import Record

__all__ = ["Fit", "Record", "SignalFit", "fit_plant"]
