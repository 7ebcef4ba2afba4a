"""Imports the journal file of version 0.1.0, which may hold acknowledged samples that the database lacks.

That version synced single samples to this file, and left it behind only if it was killed or its disk was
full. The file is 256 slots of 4 KiB. A slot holds a CRC-32 of what follows, `_HEADER`, the sample and the
result. Slots were filled from the first after each commit, and never erased.
"""

import math
import sqlite3
import struct
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

from ...errors import StartupError
from ..interface import Record
from .bulk_insert_views import Append, append_row, execute, statements
from .faults import Faults, explain
from .opening import sync
from .schema import JOURNAL_NAME

SLOT_BYTES, SLOTS = 4096, 256

_CRC_BYTES = 4
# log, next_k, stored, data_time, k, seconds, and the lengths of the sample and the result. None is NaN.
_HEADER = struct.Struct("<qqddqdHH")
_TEXT_START = _CRC_BYTES + _HEADER.size

_LOG_ENDS = "SELECT log, plant, revision, coalesce(next_k, 0) FROM revisions WHERE live"


class _Entry(NamedTuple):
    log: int
    next_k: int
    """The log's `next_k` before this record."""
    stored: float
    data_time: float | None
    record: Record


def upgrade_folder(folder: Path, db: sqlite3.Connection, faults: Faults) -> None:
    """Import the folder's journal, if it has one, and then remove it. Raises `StartupError`.

    A kill between the two steps is harmless: the next import skips what the database already has.
    """
    path = folder / JOURNAL_NAME
    if not (slots := read_journal(folder)):
        return
    failure = f"cannot move the samples in {path} into the database"
    try:
        losses = import_journal(db, slots)
        for loss in losses:
            faults.note_loss(loss)
        # It must go before any new sample is stored, or entries after a lost one could seem to follow that.
        if losses:
            path.replace(path.with_name(f"{JOURNAL_NAME}.damaged"))
        else:
            path.unlink()
        sync(folder)
    except sqlite3.Error as error:
        raise StartupError(f"{failure}: {explain(error)}; keep that file, and start again") from error
    except OSError as error:
        raise StartupError(f"{failure}: {error.strerror}; keep that file, and start again") from error


def read_journal(folder: Path) -> list[bytes]:
    """The journal's slots; none if the folder has no journal. Raises `StartupError`."""
    path, slots = folder / JOURNAL_NAME, []
    try:
        with suppress(FileNotFoundError), path.open("rb", buffering=0) as file:
            # Backwards: if an old server is still writing, no entry is seen without those before it.
            for slot in reversed(range(SLOTS)):
                file.seek(slot * SLOT_BYTES)
                slots.append(file.read(SLOT_BYTES))
    except OSError as error:
        raise StartupError(f"cannot read the journal {path}: {error.strerror}") from error
    return slots[::-1]


def import_journal(db: sqlite3.Connection, slots: list[bytes]) -> list[str]:
    """Commit the entries that continue a current log. Returns a message for each loss that damage caused.

    The connection needs the views of `create_views`.
    """
    ends = {log: (plant, revision, next_k) for log, plant, revision, next_k in db.execute(_LOG_ENDS)}
    rows, gaps = [], {}
    unreadable = lost = 0
    for entry in map(_decode, slots):
        if entry is None:
            unreadable += 1
            continue
        if entry.log not in ends:
            continue
        plant, revision, next_k = ends[entry.log]
        if entry.next_k < next_k:  # The database has it already.
            continue
        # Slots were filled in order, so an unreadable one before a new entry had been acknowledged.
        lost = unreadable
        if entry.next_k == next_k:
            rows.append(
                append_row(Append(plant, revision, next_k, entry.data_time, entry.stored), entry.record)
            )
            ends[entry.log] = plant, revision, entry.record.k + 1
        else:
            gaps[plant] = next_k
    with db:
        db.execute("BEGIN IMMEDIATE")
        execute(db, statements([{"appends": rows}]))
    losses = [f"the journal has lost the samples of {plant!r} from step {k} on" for plant, k in gaps.items()]
    if any(len(slot) < SLOT_BYTES for slot in slots):
        losses.append("the journal is cut short, and any plant's last samples may be lost")
    elif lost > len(gaps):
        losses.append("the journal has a damaged entry, and any plant's last sample may be lost")
    return losses


def _decode(slot: bytes) -> _Entry | None:
    """None if the slot is blank, damaged, or holds a write that was cut off."""
    if len(slot) < _TEXT_START:
        return None
    log, next_k, stored, data_time, k, seconds, *lengths = _HEADER.unpack_from(slot, _CRC_BYTES)
    middle, end = _TEXT_START + lengths[0], _TEXT_START + sum(lengths)
    if crc32(slot[_CRC_BYTES:end]).to_bytes(_CRC_BYTES) != slot[:_CRC_BYTES]:
        return None
    record = Record(k, _optional(seconds), slot[_TEXT_START:middle], slot[middle:end])
    return _Entry(log, next_k, stored, _optional(data_time), record)


def _optional(value: float) -> float | None:
    return None if math.isnan(value) else value
