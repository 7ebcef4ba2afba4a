"""The keys of a plant file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, field_validator

from ..parsing.validation import Covariance, Matrix, Name, Positive, Section, Share, Vector, describe
from .feed_schema import MOST_RULES, FeedSection, IdsRule, refuse_long_rules

MOST_SIGNALS = 500
MOST_MODES = 32
MOST_SENTINELS = 16
LONGEST_DELAY = 1000  # Periods.
SHORTEST_PERIOD = 1e-6  # Seconds. Time stamps are whole microseconds.
LONGEST_PERIOD = 1e9


_Value = Annotated[float, Field(ge=-1e100, le=1e100)]


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


class Signal(Section):
    name: Name
    unit: Annotated[str, Field(max_length=200)] | None = None
    tag: Name | None = Field(default=None, description="The signal's name in logs and SCADA messages.")
    resolution: Positive | None = Field(
        default=None, le=1e50, description="The step to which its values are rounded."
    )
    missing: Annotated[
        list[_Value],
        Field(max_length=MOST_SENTINELS),
        BeforeValidator(_as_list, json_schema_input_type=float | list[float]),
    ] = Field(default_factory=list, description="Values that stand for no value, such as -9999.")
    wrap: float | list[float] | None = Field(
        default=None, description="One turn of an angle or a counter, or [low, high] one turn apart."
    )
    counter: bool | Literal["resets"] = Field(
        default=False, description="The reading is a total, and the model describes its increment."
    )
    delay: float = Field(default=0, ge=0, description="Seconds until the command takes effect.")
    limits: list[_Value | None] | None = Field(
        default=None, description="[low, high], beyond which the command has no further effect."
    )
    interpolate: bool = Field(
        default=False, description="In an export by tag, its points are joined by straight lines."
    )

    @field_validator("wrap", mode="before")
    @classmethod
    def _check_wrap(cls, value: object) -> object:
        ends: list[Any] = value if isinstance(value, list) else [0, value]
        numbers = len(ends) == 2 and all(type(end) in (int, float) and abs(end) <= 1e50 for end in ends)
        if value is not None and not (numbers and ends[1] - ends[0] > 1e-50):
            raise ValueError(f"expected one turn, such as 360, or [low, high], got {describe(value)}")
        return value

    @field_validator("counter", mode="before")
    @classmethod
    def _check_counter(cls, value: object) -> object:
        if not isinstance(value, bool) and value != "resets":
            raise ValueError(f"expected true, false or 'resets', got {describe(value)}")
        return value

    @field_validator("limits")
    @classmethod
    def _check_limits(cls, ends: list[float | None] | None) -> list[float | None] | None:
        given = [end for end in ends or () if end is not None]
        if ends is not None and (len(ends) != 2 or given != sorted(set(given))):
            raise ValueError("expected [low, high] with low below high; null is no limit")
        return ends

    def delay_steps(self, period: float) -> int:
        return round(min(self.delay / period, 2.0 * LONGEST_DELAY))

    @property
    def column(self) -> str:
        return self.tag or self.name


def _name_alone(value: object) -> object:
    if not isinstance(value, str | dict):
        raise ValueError(f"expected a name or {{name, unit, tag, resolution}}, got {describe(value)}")
    return {"name": value} if isinstance(value, str) else value


SignalList = Annotated[
    list[Annotated[Signal, BeforeValidator(_name_alone, json_schema_input_type=str | Signal)]],
    Field(max_length=MOST_SIGNALS),
]


class StateNoise(Section):
    """Adds Pi (xᵀ Gamma x) to Q."""

    Pi: Covariance
    Gamma: Covariance


class ModeSection(Section):
    """Matrices that take the place of the model's."""

    A: Matrix = None
    B: Matrix = None
    C: Matrix = None
    D: Matrix = None
    Q: Covariance = None
    R: Covariance = None
    P0: Covariance = None
    x0: Vector = None
    u0: Vector = None
    y0: Vector = None


class ModelSection(ModeSection):
    """x' = A x + B (u - u0) + w and y = y0 + C x + D (u - u0) + v, with cov w = Q and cov v = R.

    A nonlinear model has x' = f + w and y = h + v instead.
    """

    kind: Literal["linear", "nonlinear"] = "linear"
    time: Literal["discrete", "continuous"] = "discrete"
    Q: Covariance
    R: Covariance
    P0: Covariance
    f: list[Any] | None = Field(default=None, description="An expression for each state.")
    h: list[Any] | None = Field(default=None, description="An expression for each output.")
    parameters: dict[Name, float] | None = None
    state_noise: list[StateNoise] | None = Field(default=None, max_length=MOST_SIGNALS)


class Network(Section):
    channels: Literal["separate", "single"] = "separate"
    arrival_rate: Share | None = Field(default=None, description="The usual share of commands that arrive.")
    missing_rate: Share | None = Field(
        default=None, description="The usual share of readings that are missing."
    )
    dropout_alarm: bool = Field(default=True, description="Whether a sensor that stops raises an alarm.")


class IdsRates(Section):
    detection_rate: Share
    false_alarm_rate: Share


class Settings(Section):
    """What every estimator takes. Each method extends it."""

    kind: str = "monitor"
    false_alarm_rate: float = Field(
        default=1e-5, gt=0, lt=1, description="The largest share of attack-free samples in alarm."
    )


class EstimatorSection(Settings):
    """The method, and any settings of its own."""

    model_config = ConfigDict(extra="allow")


class PlantFile(Section):
    period: float = Field(ge=SHORTEST_PERIOD, le=LONGEST_PERIOD, description="Seconds between samples.")
    inputs: SignalList | None = None
    outputs: SignalList = Field(min_length=1)
    states: SignalList | None = None
    time_column: Name | None = None
    model: ModelSection
    network: Network = Network()
    modes: dict[Name, ModeSection] = Field(default_factory=dict, max_length=MOST_MODES)
    mode_transitions: Matrix = Field(default=None, description="Their Markov matrix, `nominal` first.")
    ids: IdsRates | None = None
    ids_rules: Annotated[list[IdsRule], Field(max_length=MOST_RULES), BeforeValidator(refuse_long_rules)] = (
        Field(default_factory=list)
    )
    feed: FeedSection = FeedSection()
    estimator: EstimatorSection = EstimatorSection()
