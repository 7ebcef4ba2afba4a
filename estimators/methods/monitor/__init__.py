"""The default estimator: one bank of filters over every single-channel attack."""

from .monitor import Monitor

__all__ = ["Monitor"]
