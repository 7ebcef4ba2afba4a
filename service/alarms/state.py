"""An alarm, and a plant's alarm state. These are stored as JSON, so the field names are the stored format."""

from dataclasses import dataclass, field
from inspect import signature
from typing import Any, Literal, Self, TypeVar

import orjson

from ..storage.interface import Revision
from .cause_summary import Finding, Moment, techniques_of
from .episode_summary import Suspect
from .symptom_summary import Symptom, SymptomTally

T = TypeVar("T")

State = Literal["unacknowledged", "acknowledged", "returned", "shelved", "normal"]
EndReason = Literal["cleared", "other_cause", "out_of_service", "new_revision", "deleted"]
EventType = Literal[
    "raised",
    "cause_changed",
    "ended",
    "recurred",
    "acknowledged",
    "shelved",
    "unshelved",
    "commented",
    "out_of_service",
    "in_service",
]


@dataclass(kw_only=True)
class Alarm:
    """One episode.

    `first_t`, `last_t` and `duration` (seconds) are by the plant's clock; all other times are the server's.
    `suspects` and `unfamiliar` are over the whole episode. `cause` is the present one while the alarm is
    active or shelved, and afterwards the one that was named most often. So are the `symptoms`, which say
    what is happening. `size` is a plain mean, which tells little of a swing or a drift.
    """

    id: str
    plant: str
    revision: int
    cause: str
    state: State = "unacknowledged"
    active: bool = True
    raised: str
    ended: str | None = None
    end_reason: EndReason | None = None
    onset: int | None = None
    first_k: int | None = None
    first_t: str | float | None = None
    last_k: int | None = None
    last_t: str | float | None = None
    samples: int = 0
    size: float | None = None
    peak: float | None = None
    unit: str | None = None
    techniques: list[str] = field(default_factory=list)
    acknowledged_by: str | None = None
    acknowledged_at: str | None = None
    shelved_by: str | None = None
    shelved_until: str | None = None
    comment: str | None = None
    duration: float | None = None
    suspects: list[Suspect] | None = None
    unfamiliar: list[str] | None = None
    symptoms: list[Symptom] | None = None

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        suspects = [_built(Suspect, suspect) for suspect in stored.get("suspects") or ()]
        symptoms = [_built(Symptom, symptom) for symptom in stored.get("symptoms") or ()]
        return _built(cls, stored | {"suspects": suspects or None, "symptoms": symptoms or None})

    def describe(self, finding: Finding) -> None:
        """Take the finding's cause, and what is known of it."""
        if finding.cause != self.cause:
            self.cause, self.techniques = finding.cause, techniques_of(finding.cause)
            self.unit = self.onset = None
        # A finding that version 0.1.0 stored has neither unit nor onset.
        self.unit = finding.unit or self.unit
        self.onset = self.onset if finding.onset is None else finding.onset
        self.size, self.peak = finding.mean, finding.peak


@dataclass(kw_only=True)
class Outage:
    """A plant, or one `sensor` of it, that is out of service. At `until` the server puts it back."""

    sensor: str | None
    since: str
    by: str
    comment: str | None
    until: str | None = None


@dataclass
class Episode:
    """The counters behind the alarm that the estimator's results currently keep active."""

    alarm: str
    findings: dict[str, Finding] = field(default_factory=dict)
    quiet: int = 0
    """Samples since the last one in alarm."""
    rival: str | None = None
    run: int = 0
    """How many samples in alarm in a row have named `rival`, which is the cause named last."""
    symptoms: list[Symptom] | None = None
    """The main ones so far, which the alarm takes when it ends."""


@dataclass
class PlantAlarmState:
    """Once committed it is never changed; a `AlarmTransaction` works on a copy."""

    version: int = 0
    live: dict[str, Alarm] = field(default_factory=dict)
    """The alarms that are active or shelved, by id."""
    unacknowledged: int = 0
    """How many alarms wait for an operator, ended ones included."""
    outages: list[Outage] = field(default_factory=list)
    conditions: list[str] = field(default_factory=list)
    """The causes, other than the estimator's, that hold now."""
    episode: Episode | None = None
    just_taken_out: list[str] = field(default_factory=list)
    """The sensors that have been taken out of service since the latest sample."""

    @property
    def active(self) -> list[Alarm]:
        return [alarm for alarm in self.live.values() if alarm.active]

    @property
    def out_of_service(self) -> bool:
        return any(outage.sensor is None for outage in self.outages)

    @property
    def sensors_out(self) -> list[str]:
        return [outage.sensor for outage in self.outages if outage.sensor is not None]

    @classmethod
    def of(cls, revision: Revision) -> Self:
        return cls() if revision.alarm_state is None else cls.from_json(revision.alarm_state)

    @classmethod
    def from_json(cls, text: bytes) -> Self:
        alarm_state = _built(cls, stored := orjson.loads(text))
        alarm_state.live = {key: Alarm.from_stored(alarm) for key, alarm in stored["live"].items()}
        alarm_state.outages = [_built(Outage, outage) for outage in stored["outages"]]
        if episode := stored["episode"]:
            findings = {cause: _finding(finding) for cause, finding in episode["findings"].items()}
            symptoms = [_built(Symptom, symptom) for symptom in episode.get("symptoms") or ()] or None
            alarm_state.episode = _built(Episode, episode | {"findings": findings, "symptoms": symptoms})
        return alarm_state

    def to_json(self) -> bytes:
        return orjson.dumps(self, default=list)


def _finding(stored: dict[str, Any]) -> Finding:
    moments = {key: Moment(*stored[key]) for key in ("first", "last")}
    symptoms = {key: _built(SymptomTally, tally) for key, tally in stored.get("symptoms", {}).items()}
    return _built(Finding, stored | moments | {"symptoms": symptoms})


def _built(kind: type[T], stored: dict[str, Any]) -> T:
    """Keys that a later version added are left out, so that a cluster can be upgraded node by node."""
    try:
        return kind(**stored)
    except TypeError:
        known = signature(kind).parameters
        return kind(**{key: value for key, value in stored.items() if key in known})
