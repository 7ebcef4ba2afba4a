"""What can go wrong on a plant, judged from its file alone."""

from .check import check_plant

__all__ = ["check_plant"]
