"""The ends of logs that are in the journal and not yet in the database."""

import sqlite3
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..interface import Revision
from .bulk_insert_views import Append, Batch, append_row
from .journal_file import Contents, Entry

_END = "SELECT plant, revision, log, next_k, samples, next_k, data_time FROM revisions WHERE live AND"


@dataclass(slots=True)
class Tail:
    """`samples`, `next_k` and `data_time` are those of the whole log, with the entries."""

    plant: str
    revision: int
    log: int
    start: int | None
    """The database's `next_k`."""
    samples: int
    next_k: int | None
    data_time: float | None
    entries: list[Entry] = field(default_factory=list)

    def add(self, entry: Entry) -> None:
        self.entries.append(entry)
        self.samples += 1
        self.next_k = entry.record.k + 1
        if entry.data_time is not None:
            self.data_time = entry.data_time


def empty_tail(db: sqlite3.Connection, plant: str) -> Tail | None:
    """Where the plant's current log ends in the database."""
    rows = db.execute(f"{_END} plant = ?", (plant,)).fetchall()
    return Tail(*rows[0]) if rows else None


def find_tails(db: sqlite3.Connection, journal: Contents) -> tuple[dict[str, Tail], list[str]]:
    """By plant, the entries that go on where the database ends; and what the journal has lost, in words.

    Slots are not erased. An old entry is known by its log, which has passed it or is no longer current.
    They are filled in order, so a spoilt one before a new entry was acknowledged.
    """
    by_log: dict[int, Tail | None] = {}
    broken: dict[str, int] = {}
    spoilt = missing = 0
    for entry in journal.slots:
        if entry is None:
            spoilt += 1
            continue
        if entry.log not in by_log:
            rows = db.execute(f"{_END} log = ?", (entry.log,)).fetchall()
            by_log[entry.log] = Tail(*rows[0]) if rows else None
        if (tail := by_log[entry.log]) is None or entry.next_k < (end := tail.next_k or 0):
            continue
        missing = spoilt
        if entry.next_k == tail.next_k:
            tail.add(entry)
        else:
            broken[tail.plant] = end
    losses = [
        f"the journal has lost the samples of {plant!r} from step {k} on" for plant, k in broken.items()
    ]
    if journal.is_cut_short:
        losses.append("the journal is cut short, and any plant's last samples may be lost")
    elif missing > len(broken):
        losses.append("the journal has a spoilt entry, and any plant's last sample may be lost")
    return {tail.plant: tail for tail in by_log.values() if tail is not None and tail.entries}, losses


def as_batch(tails: Mapping[str, Tail]) -> Batch:
    return {
        "appends": [
            append_row(Append(tail.plant, tail.revision, e.next_k, e.data_time, e.stored), e.record)
            for tail in tails.values()
            for e in tail.entries
        ]
    }


def with_tail(revision: Revision, tail: Tail | None) -> Revision:
    """The database may have taken the tail before the revision was read from it."""
    if tail is None or (tail.log, tail.start) != (revision.serial, revision.next_k):
        return revision
    latest = tail.entries[-1].record.result
    return revision._replace(
        samples=tail.samples, next_k=tail.next_k, latest=latest, data_time=tail.data_time
    )
