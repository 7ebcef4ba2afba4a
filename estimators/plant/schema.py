"""The keys of a plant file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from ..parsing.validation import Covariance, Matrix, Name, Positive, Section, Share, Vector, describe
from .feed_schema import MOST_RULES, FeedSection, IdsRule, refuse_long_rules

MOST_SIGNALS = 500
MOST_MODES = 32
SHORTEST_PERIOD = 1e-6  # Seconds. Time stamps are whole microseconds.
LONGEST_PERIOD = 1e9


class Signal(Section):
    name: Name
    unit: Annotated[str, Field(max_length=200)] | None = None
    tag: Name | None = Field(default=None, description="The signal's name in logs and SCADA messages.")
    resolution: Positive | None = Field(
        default=None, le=1e50, description="The step to which its values are rounded."
    )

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
