"""A channel's score as a suspect, for the methods that test each channel against a limit."""

from .compile import step


@step
def suspicion_of(statistic: float, limit: float) -> float:
    """From 0 to 1: one half at the limit, and 0.8 at twice that. It is 0 for NaN, where nothing is known."""
    return 1.0 - 1.0 / (1.0 + (statistic / limit) * (statistic / limit)) if statistic > 0.0 else 0.0
