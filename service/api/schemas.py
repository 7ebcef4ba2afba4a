"""The shapes that the OpenAPI document shows.

Samples and results do not pass through these models, which would cost more than estimating them;
a test holds the two together.
"""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from ...estimators.core.limits import LARGEST_K
from .. import limits
from ..alarms.episode_summary import Suspect

Flag = bool | Literal[0, 1]
Roots = list[tuple[float, float]]  # Real and imaginary parts, largest first.

PLANT_EXAMPLE = {
    "period": 1,
    "inputs": ["pump"],
    "outputs": ["level"],
    "model": {"kind": "linear", "time": "discrete", "A": [[0.9]], "B": [[0.1]], "C": [[1]]}
    | {"Q": 0.0001, "R": 0.01, "P0": 1},
}
SAMPLE_EXAMPLES = {
    "one": {"summary": "The next sample", "value": {"y": [0.02], "u": [1.0]}},
    "list": {
        "summary": "A list, by name, with a lost command and a missing reading",
        "value": [
            {"y": {"level": 0.11}, "u": {"pump": 1.0}, "rho": False},
            {"y": {"level": None}, "u": {"pump": 0.5}},
        ],
    },
}


class Sample(BaseModel):
    """`y` is measured at step k; `u`, `rho` and `ids` describe the step from k to k+1."""

    model_config = ConfigDict(extra="forbid")

    k: int | None = Field(None, ge=0, le=LARGEST_K, description="The step. Without it, it follows from `t`.")
    t: str | float | None = Field(None, description="ISO 8601, or seconds, or epoch ms, µs or ns.")
    y: list[float | None] | dict[str, float | None] = Field(
        description="Readings, in the plant's order or by name; `null` is missing."
    )
    u: list[float | None] | dict[str, float | None] | None = Field(
        None, description="Commands; `null` holds the previous one."
    )
    rho: Flag | list[Flag | None] | dict[str, Flag | None] | None = Field(
        None, description="Whether the commands arrived: one value for all, or one each. True by default."
    )
    ids: Flag | None = Field(None, description="The intrusion detector's flag; `null` if it said nothing.")
    out_of_service: dict[Literal["plant", "sensors"], bool | list[str]] | None = Field(
        None,
        description="What was out of service. Only in history; the server refuses it from a sender.",
        json_schema_extra={"readOnly": True},
    )
    truth: Any = Field(None, description="Ignored, so that a simulated log can be sent as it is.")


class ResultSymptom(BaseModel):
    """What is happening on a suspect. For an actuator it is about what the plant got, less the command."""

    name: str = Field(examples=["sensor:level"])
    kind: Literal["offset", "drift", "frozen", "noisy", "oscillating", "missing"]
    size: float = Field(
        description="In the signal's unit, for each kind in turn: the offset, the drift a second, the value "
        "that it is stuck at, the deviation added, the amplitude, and the seconds that it has been away."
    )


class Result(BaseModel):
    """What the plant's estimator does not estimate is `null`."""

    k: int
    t: str | float | None = Field(description="The sample's time; ISO 8601 is converted to UTC.")
    x: list[float | None] | None = Field(description="The state at step k, given the reading at k.")
    x_std: list[float | None] | None
    disturbance: list[float | None] | None = Field(description="Added to each command from k-1 to k.")
    disturbance_std: list[float | None] | None
    sensor_bias: list[float | None] | None = Field(description="Added to each reading now.")
    hypotheses: dict[str, float | None] | None = Field(description="Probabilities that sum to one.")
    p_value: float | None = Field(description="How well the likeliest hypothesis fits this sample.")
    alarm: bool
    cause: str | None = Field(description="With an alarm, its likeliest cause.", examples=["actuator:pump"])
    onset: int | None = Field(description="The step at which the cause is estimated to have begun.")
    restarted: bool = Field(description="Whether the estimator had to start afresh at this sample.")
    suspects: list[Suspect] | None = Field(
        description="With an alarm, up to five channels, most suspect first."
    )
    unfamiliar: list[str] | None = Field(
        description="The commands that are outside what the plant was fitted on. It never silences an alarm."
    )
    expected: list[float | None] | None = Field(
        description="What each reading should have been, according to the signals that are still trusted."
    )
    expected_std: list[float | None] | None = Field(description="The deviation of a true reading about that.")
    symptoms: list[ResultSymptom] | None = Field(description="Of the suspects whose fault is known.")
    revision: int


class LoggedSample(BaseModel):
    y: list[float | None]
    u: list[float | None] = Field(description="As sent; `null` held the previous command.")
    rho: list[bool]
    ids: bool | None


class AnnotatedResult(Result):
    """A result, as `samples=true` gives it."""

    sample: LoggedSample
    y_estimate: list[float | None] | None = Field(description="What honest sensors would read at `x`.")
    y_conditioned: list[float | None] | None = Field(
        None,
        description="The readings after `missing`, `wrap` and `counter`. Only if a signal has such keys.",
    )


class Revision(BaseModel):
    """One life of a plant's estimator. A reset or a replacement opens the next."""

    id: str = Field(examples=["tank"])
    revision: int
    opened: str = Field(examples=["2026-03-25T14:00:00Z"])
    samples: int = Field(description="How many samples this revision holds.")
    next_k: int | None = Field(description="The step after the last sample; `null` before the first.")
    latest: Result | None


class Plant(Revision):
    document: dict[str, Any] = Field(description="The plant file.", examples=[PLANT_EXAMPLE])


class Plants(BaseModel):
    plants: list[Revision]


class Revisions(BaseModel):
    revisions: list[Revision]


class Page(BaseModel):
    revision: int
    next_from_k: int | None = Field(description="`from_k` of the next page; `null` on the last.")


class ResultPage(Page):
    results: list[Result] | list[AnnotatedResult]


class SamplePage(Page):
    samples: list[Sample]


class HistoryQuery(BaseModel):
    model_config = ConfigDict(extra="forbid")

    revision: int | None = Field(None, ge=1, le=LARGEST_K, description="The current one by default.")
    from_k: int = Field(0, ge=0, le=LARGEST_K + 1, description="The first step.")
    to_k: int = Field(LARGEST_K, ge=0, le=LARGEST_K, description="The last step, included.")
    limit: int = Field(limits.PAGE_SIZE, ge=1, le=limits.LARGEST_PAGE_SIZE, description="The page's length.")
    format: Literal["json", "jsonl"] = Field(
        "json", description="`jsonl` sends the whole range as JSON Lines, without pages."
    )


class ResultQuery(HistoryQuery):
    samples: bool = Field(False, description="Add `sample` and `y_estimate` to each result.")


class CheckQuery(BaseModel):
    model_config = ConfigDict(extra="forbid")

    arrival_rate: float | None = Field(
        None, ge=0, le=1, description="The share of commands that arrive, instead of the plant file's."
    )
    within: float | None = Field(
        None,
        gt=0,
        allow_inf_nan=False,
        description="Seconds that the monitor has to find a step. 100 periods by default.",
    )


class Finding(BaseModel):
    severity: Literal["error", "warning", "info"]
    code: str = Field(examples=["zero-dynamics-attack"])
    message: str


class CovarianceBound(BaseModel):
    trace: float = Field(description="Bounds the trace of the mean of P(k|k-1).")
    x_std: list[float] = Field(description="Bounds the RMS error of each state.")
    disturbance_std: list[float] = Field(description="The same for what is added to each command.")


class ModePair(BaseModel):
    modes: tuple[str, str]
    observable: bool = Field(description="The readings tell them apart while the commands rest.")
    strongly_observable: bool = Field(description="They do so whatever the commands.")


class Check(BaseModel):
    """A figure is absent where it does not apply, and `null` where a finding says why it has no value."""

    findings: list[Finding] = Field(description="Gravest first.")
    poles: Roots | None = None
    stable: bool | None = None
    observable: bool | None = None
    detectable: bool | None = None
    unobservable_poles: Roots | None = None
    rank_cb: int | None = None
    invariant_zeros: Roots | None = None
    hidden_command_directions: int | None = Field(None, description="Mixes of commands that never show.")
    critical_arrival_rate: float | None = Field(None, description="Safe up to here, by the LMI.")
    necessary_arrival_rate: float | None = Field(None, description="The mean covariance diverges above it.")
    arrival_rate: float | None = Field(None, description="The rate of `covariance_bound`.")
    covariance_bound: CovarianceBound | None = None
    switching_stable: bool | None = None
    switching_stability_horizon: int | None = Field(None, description="The least m at which Lemma 1 holds.")
    mode_observability: list[ModePair] | None = None
    within: float | None = Field(None, description="The seconds of `detectable_steps`.")
    detectable_steps: dict[str, float | None] | None = Field(
        None, description="For each channel, the least step that the monitor finds in time, in its unit."
    )
    indistinguishable: list[tuple[str, str]] | None = Field(
        None, description="Pairs of channels that the monitor may take for each other."
    )


class Status(BaseModel):
    status: Literal["ok"]


class ErrorDetail(BaseModel):
    code: str = Field(examples=["invalid_sample"])
    message: str = Field(examples=["y: expected 1 value (level), got 2"])
    k: int | None = Field(None, description="The refused sample's `k`, if it has one.")
    next_k: int | None = Field(None, description="With a refused sample, the step that the plant expects.")
    index: int | None = Field(None, description="The refused sample's place in its list, from 0.")


class Error(BaseModel):
    error: ErrorDetail


def errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The refusals of a route, for its `responses`."""
    meanings = {
        404: "No such plant, revision or alarm",
        408: "The body stopped coming",
        409: "It conflicts with what is stored",
        413: "Too large",
        422: "Invalid; the message names the field",
        503: "Not available now; send it again",
    }
    always = (408, 503) if 413 in statuses else (503,)  # A route that can say 413 reads a body.
    return {status: {"model": Error, "description": meanings[status]} for status in (*statuses, *always)}
