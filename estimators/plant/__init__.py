"""The plant file: its keys, its limits, and the `Plant` that it describes."""

from .plant import Plant

__all__ = ["Plant"]
