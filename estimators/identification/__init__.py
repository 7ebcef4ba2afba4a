"""From an attack-free log to a plant file."""

from .fitting import Fit, SignalFit, fit_plant
from .training_data import Record

__all__ = ["Fit", "Record", "SignalFit", "fit_plant"]
