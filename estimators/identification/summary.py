"""What `fit` has to say about a detector. Values are in each signal's own unit."""

from dataclasses import dataclass

from ..arrays import Flags, Floats


@dataclass(frozen=True)
class FalseAlarms:
    """From cross-validation: each part of the log is judged by a detector that was fitted to the rest."""

    days: float  # The length of the log.
    count: int  # Alarms that began in it,
    share: float  # and the share of its rows in alarm.
    per_day: float  # The number to expect.

    @property
    def supported_per_day(self) -> float:
        """The lowest number that so long a log can show. Anything lower is extrapolated."""
        return 1 / self.days


@dataclass(frozen=True, eq=False)
class Forgery:
    """One forgery that was tried, for a plot. All arrays have a value for each row shown."""

    kind: str  # "step", "drift" or "freeze".
    true: Floats
    forged: Floats
    alarm: Flags


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The smallest forgeries of one channel that were caught in most tries on the held-back rows."""

    channel: str  # "sensor:<name>" or "actuator:<name>".
    name: str
    unit: str | None
    spread: float  # The signal's standard deviation in the log.
    step: float | None  # None if none was caught.
    drift: float | None  # What a ramp has added by the end of `Trial.length` rows. None likewise.
    freeze: bool | None  # None where there is nothing to freeze: a command, or a reading that stood still.
    checked_by: list[str]  # The other signals that it is compared with, the most telling first.
    blind: str | None  # Why gross forgeries of it go unseen, as a phrase. None if they do not.
    examples: list[Forgery]


@dataclass(frozen=True, eq=False)
class Trial:
    """Forgeries laid over each fifth of the log, against a detector that was fitted to the rest."""

    rows: int  # Each was held back once.
    length: int  # Rows of one forgery.
    alarm: Flags  # On the held-back rows as they are.
    channels: list[Sensitivity]
