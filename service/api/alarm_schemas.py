"""What the alarm routes take and give."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from .. import limits
from ..alarms.state import Alarm, EventType, Outage, State

LONGEST_COMMENT = 2000
LONGEST_SHELF_SECONDS = 7 * 24 * 3600
LONGEST_OUTAGE_SECONDS = 366 * 24 * 3600


def _plain_text(text: str) -> str:
    if not text.strip():
        raise ValueError("it is blank")
    if any((char < " " or "\x7f" <= char <= "\x9f") and char not in "\t\r\n" for char in text):
        raise ValueError("it holds a control character")
    return text


def _in_utc(moment: datetime) -> datetime:
    try:
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except OverflowError:
        raise ValueError("it is out of range") from None


Text = Annotated[str, Field(max_length=LONGEST_COMMENT), AfterValidator(_plain_text)]
Time = Annotated[datetime, AfterValidator(_in_utc)]


class Action(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    comment: Text | None = Field(None, examples=["Checking the valve"])


class Comment(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    comment: Text


class Shelve(Action):
    seconds: float = Field(3600, gt=0, le=LONGEST_SHELF_SECONDS, description="How long, from now.")


class ServiceChange(Action):
    sensor: str | None = Field(None, description="The name of an output; without it, the whole plant.")


class TakeOut(ServiceChange):
    seconds: float | None = Field(
        None, gt=0, le=LONGEST_OUTAGE_SECONDS, description="How long, from now; without it, until put back."
    )


class _ListQuery(BaseModel):
    model_config = ConfigDict(extra="forbid")

    plant: list[str] = Field([], description="Any of these plants.")
    before: int | None = Field(None, ge=1, lt=2**63, description="The `next_before` of the previous page.")
    limit: int = Field(100, ge=1, le=limits.LARGEST_PAGE_SIZE)
    format: Literal["json", "csv"] = Field("json", description="`csv` gives them all, whatever `limit` is.")


class AlarmQuery(_ListQuery):
    state: list[State] = Field([], description="Any of these states.")
    active: bool | None = None
    cause: str | None = None
    since: Time | None = Field(None, description="Raised at or after this time; UTC unless it has a zone.")
    until: Time | None = Field(None, description="Raised before this time.")


class EventQuery(_ListQuery):
    alarm: str | None = Field(None, description="Only the events of this alarm.")


class Event(BaseModel):
    """One entry of the audit trail, and the body of a webhook."""

    id: str
    type: EventType
    time: str
    plant: str
    by: str | None = Field(description="The name of the operator's token; `null` for the server itself.")
    comment: str | None
    sensor: str | None
    alarm: Alarm | None = Field(description="As it was just after the event.")


@dataclass(kw_only=True)
class AlarmWithEvents(Alarm):
    """An alarm, and its latest 1,000 events, oldest first."""

    events: list[Event]


class AlarmPage(BaseModel):
    alarms: list[Alarm]
    next_before: int | None


class EventPage(BaseModel):
    events: list[Event]
    next_before: int | None


class Outages(BaseModel):
    out_of_service: list[Outage]
