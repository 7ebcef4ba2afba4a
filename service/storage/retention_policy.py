"""How much history a server keeps. It imports nothing heavy, since `--help` shows its defaults."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Policy:
    """None is no limit."""

    days: float | None = 90
    """For samples and results, from when they were stored."""
    size: int | None = 10 * 10**9
    """Bytes in the store, beyond which the oldest samples and results go."""
    alarm_days: float | None = 730
    """For alarms that have ended and been acknowledged, and for events."""


def show_size(size: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= scale:
            return f"{size / scale:.4g}{unit}"
    return f"{size / 1e3:.4g}kB"
