"""Keller, Chabir and Sauter (2016), section 4."""

from .output import Output
from .packet_loss import compare


def reproduce(out: Output) -> None:
    compare(out, "keller", "", "Keller et al.")
