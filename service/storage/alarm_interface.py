"""What alarms need from storage. The log of events is both the audit trail and the outbox."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, Protocol


class AlarmRow(NamedTuple):
    """An alarm as JSON, and the fields by which it is found."""

    id: str
    cause: str
    state: str
    active: bool
    raised: str
    body: bytes


class EventRow(NamedTuple):
    alarm: str | None
    body: bytes


class AlarmWrite(NamedTuple):
    """Stored whole, and only if `version` follows that of the plant's stored alarm state (0 without one).

    Without events, it may change only the bodies of active alarms.
    """

    version: int
    alarm_state: bytes
    alarms: Sequence[AlarmRow]
    events: Sequence[EventRow]


class Selection(NamedTuple):
    """None selects everything. Events are selected by `plants` and `alarm` alone."""

    plants: Collection[str] | None = None
    alarm: str | None = None
    states: Collection[str] | None = None
    cause: str | None = None
    active: bool | None = None
    since: str | None = None
    until: str | None = None


class Numbered(NamedTuple):
    """Numbers rise in the order of the commits, with gaps, and are never used again."""

    number: int
    body: bytes


class AlarmStore(Protocol):
    """A write returns once it is durable. Any method may raise `StorageError`."""

    async def commit(self, plant: str, write: AlarmWrite) -> None:
        """Store a change that comes with no sample."""

    async def alarm(self, alarm: str) -> bytes | None:
        """One alarm."""

    async def newest_alarms(self, selection: Selection, before: int | None, limit: int) -> list[Numbered]:
        """Newest first."""

    async def newest_events(self, selection: Selection, before: int | None, limit: int) -> list[Numbered]:
        """Newest first."""

    async def events_after(self, number: int, limit: int) -> list[Numbered]:
        """Oldest first. A damaged one is left out, so that it cannot stop the delivery of later ones."""

    async def count_after(self, number: int) -> int:
        """How many events follow this one."""

    async def open_cursor(self, target: str) -> int:
        """The number of the last event delivered to a target. A new target starts after the latest."""

    async def move_cursor(self, target: str, number: int) -> None:
        """Record that every event up to this one has been delivered to the target."""

    async def expire(self, before: float) -> None:
        """Remove the `normal` alarms last changed before this epoch time, and the events stored before it.

        An event stays while its alarm does, and until every target whose cursor is open has had it.
        """
