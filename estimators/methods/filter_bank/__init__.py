"""Su's bank of Kalman filters, one for each hypothesis about the attack."""

from .bank import FilterBank

__all__ = ["FilterBank"]
