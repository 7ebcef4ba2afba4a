"""The keys of `relations` in a plant file. `fit` writes them."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...parsing.validation import Name, Section
from ...plant.schema import Settings

LONGEST_LAG = 64
MOST_RELATIONS = 5000
MOST_TERMS = 64
MOST_UNSEEN = 2000


def _as_tuple(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


_Value = Annotated[float, Field(ge=-1e100, le=1e100)]
_Scaled = Annotated[float, Field(ge=-1e9, le=1e9)]  # In spreads of a signal.
_Limit = Annotated[float, Field(ge=1e-9, le=1e9)]
_Limits = Annotated[list[_Limit], Field(min_length=5, max_length=5)]
_Lag = Annotated[int, Field(ge=0, le=LONGEST_LAG)]
_Rows = Annotated[int, Field(ge=0, le=10**9)]
_Side = Literal["low", "high"]


class Profile(Section):
    """One signal as the log showed it, in its own unit."""

    name: Name
    mean: _Value
    spread: float = Field(ge=1e-100, le=1e100, description="Its standard deviation.")
    low: _Value
    high: _Value
    margin: _Value = Field(default=0, ge=0, description="A command is unfamiliar this far beyond those.")
    step: _Value = Field(ge=0, description="Its largest change from one row to the next.")
    interval: int = Field(default=1, ge=1, le=10**9, description="The usual rows between its readings.")
    steady: int | None = Field(
        default=None, ge=1, le=10**9, description="More exact repeats than this mean that it is frozen."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.low > self.high:
            raise ValueError(f"expected `low` to be at most `high`, got {self.low:g} and {self.high:g}")
        return self


class Relation(Section):
    """A prediction of one signal. Every signal is taken as (value - mean) / spread.

    The five limits are on the error, its negative, its running mean, the negative of that, and the running
    mean of its size.
    """

    signal: Name
    horizon: Annotated[_Lag, Field(ge=1)] | None = Field(
        default=None, description="The signal's own past enters from this lag on. Without it, not at all."
    )
    constant: _Scaled
    terms: list[Annotated[tuple[Name, _Lag, _Lag, _Scaled], BeforeValidator(_as_tuple)]] = Field(
        max_length=MOST_TERMS, description="[signal, first lag, last lag, weight of its mean over those]."
    )
    deviation: _Limit = Field(description="The usual size of the error.")
    joint: bool = Field(default=False, description="Whether the error counts in the joint test.")
    alarm: _Limits = Field(description="Above any of these the alarm rises.")
    clear: _Limits = Field(description="Above any of these it stays on.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, first, last, _ in self.terms:
            if first > last:
                raise ValueError(f"expected a term's first lag before its last, got {first} and {last}")
            if name == self.signal and (self.horizon is None or first < self.horizon):
                raise ValueError(f"the signal's own value at lag {first} is within the horizon")
        if any(clear >= alarm for clear, alarm in zip(self.clear, self.alarm, strict=True)):
            raise ValueError("expected each limit of `clear` to be below that of `alarm`")
        return self


class RelationsSettings(Settings):
    signals: list[Profile] = Field(description="The inputs, then the outputs.")
    relations: list[Relation] = Field(min_length=1, max_length=MOST_RELATIONS)
    joint_limit: _Limit = Field(description="On the running mean of (error / deviation)², over relations.")
    unseen: list[Annotated[tuple[Name, _Side, Name, _Side, _Rows], BeforeValidator(_as_tuple)]] = Field(
        default_factory=list,
        max_length=MOST_UNSEEN,
        description="Two commands' states, and the rows for which they may go together and be familiar.",
    )
