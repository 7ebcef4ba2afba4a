"""The stored format: the subjects, and the entries that make up a plant's chain.

Every change to a plant is one entry, so it is stored whole or not at all. An entry also holds the plant's
whole state after it, so the last one answers most questions. What is too large for it, or lives longer, is
stored beforehand in parts, which count only once an entry names them.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import orjson

from ...errors import StorageError
from ..alarm_interface import AlarmRow, EventRow
from ..interface import Record

PART_BYTES = 2**19
"""Half of what NATS takes by default."""

PROBE = "_probe"
"""Takes the place of a plant id in the subject that the health check writes to."""

# The fields of `State` that are stored under another key. All other field names in this file are stored keys,
# but for `Entry.history`, so renaming one changes the format.
_STORED_KEYS = {"alarm_state": "book", "alarm_state_version": "book_version"}

Parts = list[int]
"""The sequence numbers of the messages that make up one value."""


class Subjects(NamedTuple):
    """Messages of `data` expire together. Those of `event` are the alarms' history, and last longer."""

    name: str

    def entry(self, plant: str, kind: str = "*") -> str:
        return f"{self.name}.{kind}.{plant}.entry"

    def part(self, plant: str, kind: str) -> str:
        return f"{self.name}.{kind}.{plant}.part"

    def all(self, kind: str, plant: str = "*") -> str:
        return f"{self.name}.{kind}.{plant}.*"

    @staticmethod
    def plant_of(subject: str) -> str:
        return subject.split(".")[2]


@dataclass(frozen=True, kw_only=True, slots=True)
class Log:
    """The state of one revision."""

    serial: int
    number: int
    opened: str
    document: Parts
    start: int
    """Its entries and their records lie at or after this sequence number."""
    samples: int = 0
    first_k: int | None = None
    next_k: int | None = None
    seconds: float | None = None
    """The time of the last record that has one."""
    data_time: float | None = None
    snapshot: Parts | None = None
    snapshot_k: int = 0
    """The first step that the snapshot does not cover."""
    tail: int | None = None
    """The records from `snapshot_k` on lie at or after this sequence number; None if there are none."""
    earlier: Parts | None = None
    """The previous revision, as `Closed`."""


@dataclass(frozen=True, slots=True)
class Closed:
    """A revision as it ended. Its plant file is stored anew with it, and so outlives its records."""

    log: Log
    latest: str | None
    end: int

    @classmethod
    def decode(cls, data: bytes) -> Self:
        stored = orjson.loads(data)
        return cls(Log(**stored["log"]), stored["latest"], stored["end"])


@dataclass(frozen=True, kw_only=True, slots=True)
class State:
    """What an entry passes on to the next. JSON that the store does not look into is kept as text."""

    log: Log | None = None
    """None if there is no such plant."""
    latest: str | None = None
    feeds: dict[str, Parts] = field(default_factory=dict)
    alarm_state: str | None = None
    alarm_state_version: int = 0
    changed: dict[str, list[Any]] = field(default_factory=dict)
    """The alarms that have changed since the last entry with events, by id."""


class Batch(NamedTuple):
    """Records stored in a part of their own: its sequence number, and the step and time at their end."""

    seq: int
    next_k: int
    seconds: float | None


class HistoryUpdate(NamedTuple):
    """What an entry of the kind `event` adds to the alarms' history."""

    alarms: Sequence[AlarmRow]
    events: Sequence[EventRow]
    deleted: bool = False

    def encode(self) -> bytes:
        return orjson.dumps([as_text(self.alarms), as_text(self.events), self.deleted])

    @classmethod
    def decode(cls, data: bytes) -> Self:
        alarms, events, deleted = orjson.loads(data)
        return cls(
            [alarm_row(row) for row in alarms], [EventRow(row[0], row[1].encode()) for row in events], deleted
        )


@dataclass(frozen=True, kw_only=True, slots=True)
class Entry:
    writer: str
    """Unique, so that a writer can tell its own entry from a rival's."""
    after: int
    link: int
    """The sequence number and the checksum of the plant's previous entry; 0 without one."""
    state: State
    records: Sequence[Record] = ()
    batches: Sequence[Batch] = ()
    history: str | Parts | None = None

    def encode(self) -> bytes:
        state = {name: getattr(self.state, name) for name in State.__slots__}
        if self.records:
            del state["latest"]
        own = {"records": as_text(self.records), "batches": [list(batch) for batch in self.batches]}
        chain = {"writer": self.writer, "after": self.after, "link": self.link}
        stored = {_STORED_KEYS.get(name, name): value for name, value in state.items()}
        return orjson.dumps({**chain, "state": stored, **own, "happenings": self.history})

    @classmethod
    def decode(cls, data: bytes) -> Self:
        try:
            stored = orjson.loads(data)
            state, rows = stored.pop("state"), stored.pop("records")
            for name, key in _STORED_KEYS.items():
                state[name] = state.pop(key)
            stored["history"] = stored.pop("happenings")
            state["log"] = state["log"] and Log(**state["log"])
            if rows:
                state["latest"] = rows[-1][3]
            batches = [Batch(*batch) for batch in stored.pop("batches")]
            return cls(**stored, state=State(**state), records=records_of(rows), batches=batches)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise StorageError("a stored entry is damaged, or was not written by Loopwarden") from error


class Head(NamedTuple):
    """The last entry of a plant's chain."""

    seq: int = 0
    checksum: int = 0
    state: State = State()

    @property
    def oldest_needed(self) -> int | None:
        """The sequence number of the oldest message that recovering the plant needs."""
        log = self.state.log
        if log is None:
            return None
        values = [log.document, log.snapshot or [], *self.state.feeds.values()]
        return min(self.seq, log.tail or self.seq, *(parts[0] for parts in values if parts))


def checksum(data: bytes) -> int:
    return zlib.crc32(data)


def as_text(rows: Iterable[tuple[Any, ...]]) -> list[list[Any]]:
    return [[value.decode() if isinstance(value, bytes) else value for value in row] for row in rows]


def records_of(rows: Iterable[list[Any]]) -> list[Record]:
    return [Record(k, seconds, sample.encode(), result.encode()) for k, seconds, sample, result in rows]


def alarm_row(row: list[Any]) -> AlarmRow:
    return AlarmRow._make([*row[:-1], row[-1].encode()])


def size_of(record: Record) -> int:
    return len(record.sample) + len(record.result) + 40


def in_batches(records: Sequence[Record]) -> Iterator[Sequence[Record]]:
    """Runs that fit a part even when their quotes are escaped."""
    start = size = 0
    for index, record in enumerate(records):
        if index > start and size + size_of(record) > PART_BYTES // 2:
            yield records[start:index]
            start, size = index, 0
        size += size_of(record)
    if records:
        yield records[start:]


def last_seconds(records: Sequence[Record], before: float | None) -> float | None:
    return next((record.seconds for record in reversed(records) if record.seconds is not None), before)
