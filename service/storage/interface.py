"""What the service needs from storage: one append-only log for each revision of each plant."""

from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from typing import NamedTuple, Protocol

from ..errors import StorageError
from .alarm_interface import AlarmStore, AlarmWrite, EventRow


class Record(NamedTuple):
    """One step of a log. `sample` and `result` are JSON, exactly as the API sends them."""

    k: int
    seconds: float | None
    sample: bytes
    result: bytes


class Revision(NamedTuple):
    """A plant from one creation, reset or replacement to the next, and the state of its log."""

    plant: str
    number: int
    opened: str
    """ISO 8601, UTC."""
    samples: int
    """How many it has taken, expired ones included."""
    next_k: int | None
    latest: bytes | None
    """The last result, as JSON."""
    serial: int
    """Unique in the store, even if a plant is deleted and its id is used again."""
    data_time: float | None
    """When the latest reading was taken, in epoch seconds; see `freshness`."""
    alarm_state: bytes | None
    """The state of the plant's alarms now, whichever revision this is."""


class Usage(NamedTuple):
    bytes: int
    """What the stored data takes, without room that is free to be used again."""
    oldest: float | None
    """When the oldest thing that `expire` could remove or store anew was stored, in epoch seconds."""
    free: int | None
    """Bytes left on the disk, if the store can tell."""


class Store(Protocol):
    """A write returns once it is durable. Any method may raise `StorageError`.

    Writes are compare-and-set: they fail unless the log is where the caller left it, so that a
    session with an outdated view can never append. The `alarms` or `last_events` given to a write are
    committed with it, or not at all.
    """

    @property
    def alarms(self) -> AlarmStore:
        """The alarms, their events and the outbox."""

    async def plants(self) -> list[Revision]:
        """The current revision of every plant, by id."""

    async def revisions(self, plant: str) -> list[Revision]:
        """Every revision of the plant, oldest first."""

    async def revision(self, plant: str, number: int | None = None) -> Revision | None:
        """One revision; the current one by default."""

    async def document(self, plant: str, number: int) -> bytes | None:
        """A revision's plant file, as JSON."""

    async def open_revision(
        self, plant: str, number: int, document: bytes, alarms: AlarmWrite | None = None
    ) -> Revision:
        """Start an empty log, if `number` follows the plant's current revision."""

    async def delete(self, plant: str, last_events: Sequence[EventRow] = ()) -> bool:
        """Remove all revisions and alarms of the plant; False if it has none."""

    async def append(
        self,
        plant: str,
        number: int,
        next_k: int | None,
        records: Sequence[Record],
        snapshot: bytes | None,
        alarms: AlarmWrite | None = None,
    ) -> None:
        """Add all the records or none, if the log is current and its `next_k` is still the one given.

        A snapshot, which is the state after the last record, replaces the previous one.
        """

    async def read(self, plant: str, number: int, from_k: int, to_k: int, limit: int) -> list[Record]:
        """The first `limit` records with `from_k <= k <= to_k`, in order."""

    async def find(
        self, plant: str, number: int, steps: Collection[int], times: Collection[float]
    ) -> list[Record]:
        """The records at any of these steps or times, in order."""

    async def snapshot(self, plant: str, number: int) -> bytes | None:
        """The latest snapshot; empty if the store knows it to be damaged."""

    async def feed_state(self, plant: str, name: str) -> bytes | None:
        """What was last saved under this name, in whichever revision of the plant."""

    async def save_feed_state(self, plant: str, number: int, name: str, state: bytes) -> None:
        """Replace a named state of the plant's ingest, if revision `number` is current."""

    async def check(self) -> None:
        """Raise `StorageError` while the store cannot take writes, or is damaged. Cheap enough to poll."""

    async def usage(self) -> Usage:
        """How much is stored."""

    async def expire(self, before: float) -> None:
        """Remove the records stored before this epoch time, from the start of each log.

        A current revision keeps its latest record and all that its snapshot does not cover. An earlier
        revision goes with its last record.
        """

    async def has_expired(self, plant: str, number: int) -> bool:
        """Whether the start of this log is gone."""

    async def close(self) -> None:
        """Finish the writes that were begun, and release the storage."""


def timestamp(seconds: float) -> str:
    """Epoch seconds in the format of `Revision.opened`."""
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def log_changed(plant: str) -> StorageError:
    return StorageError(f"the stored log of {plant!r} has changed under this server")
