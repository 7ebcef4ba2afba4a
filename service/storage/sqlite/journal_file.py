"""The journal's file: slots that are written in place, so that a sync has no length or index to update.

A slot holds one entry: a CRC-32 of what follows, `_HEADER`, the sample and the result. What fails its CRC
is no entry, since it may be a write that was cut off and never acknowledged.
"""

import math
import os
import struct
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

from ...errors import StartupError
from ..interface import Record
from .opening import sync

# Whole sectors of any disk, so that a write that is cut off cannot harm another entry.
SLOT_BYTES = 4096
SLOTS = 256

_CRC_BYTES = 4
# log, next_k, stored, data_time, k, seconds, and the lengths of the sample and the result. None is NaN.
_HEADER = struct.Struct("<qqddqdHH")
_TEXT_START = _CRC_BYTES + _HEADER.size


class Entry(NamedTuple):
    log: int
    next_k: int
    """Where the log stood before the record."""
    stored: float
    data_time: float | None
    record: Record


class Contents(NamedTuple):
    slots: list[Entry | None]
    is_cut_short: bool


class JournalFile:
    """A blank file, in place of any that has the name. Raises `OSError`."""

    def __init__(self, path: Path, mode: int) -> None:
        self._path = path
        # Under another name first, so that a short file under this one is always damage.
        draft = path.with_name(f"{path.name}.new")
        try:
            draft.touch(mode)
            draft.chmod(mode)
            with draft.open("wb") as file:
                for _ in range(SLOTS):  # One long write would be cached in large pages, which sync slowly.
                    file.write(bytes(SLOT_BYTES))
                    file.flush()
            sync(draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        sync(path.parent)
        self._descriptor = os.open(path, os.O_WRONLY | os.O_DSYNC)

    def write(self, slot: int, entry: Entry) -> bool:
        """Whether it fitted, and is on disk."""
        log, next_k, stored, data_time, (k, seconds, sample, result) = entry
        if slot >= SLOTS or _TEXT_START + len(sample) + len(result) > SLOT_BYTES:
            return False
        data_time = math.nan if data_time is None else data_time
        seconds = math.nan if seconds is None else seconds
        header = _HEADER.pack(log, next_k, stored, data_time, k, seconds, len(sample), len(result))
        content = header + sample + result
        content = crc32(content).to_bytes(_CRC_BYTES) + content
        try:
            return os.pwrite(self._descriptor, content, slot * SLOT_BYTES) == len(content)
        except OSError:
            return False

    def is_in_place(self) -> bool:
        with suppress(OSError):
            return os.path.samestat(self._path.stat(), os.fstat(self._descriptor))
        return False

    def close(self) -> None:
        os.close(self._descriptor)


def read_journal(path: Path) -> Contents:
    """A server may be writing. Raises `StartupError`."""
    slots = []
    try:
        with suppress(FileNotFoundError), path.open("rb", buffering=0) as file:
            # Backwards, so that no entry is seen without those that were written before it.
            for slot in reversed(range(SLOTS)):
                file.seek(slot * SLOT_BYTES)
                slots.append(file.read(SLOT_BYTES))
    except OSError as error:
        raise StartupError(f"cannot read the journal {path}: {error.strerror}") from error
    return Contents([*map(_decode, reversed(slots))], any(len(slot) < SLOT_BYTES for slot in slots))


def _decode(content: bytes) -> Entry | None:
    if len(content) < _TEXT_START:
        return None
    log, next_k, stored, data_time, k, seconds, *lengths = _HEADER.unpack_from(content, _CRC_BYTES)
    middle, end = _TEXT_START + lengths[0], _TEXT_START + sum(lengths)
    if crc32(content[_CRC_BYTES:end]).to_bytes(_CRC_BYTES) != content[:_CRC_BYTES]:
        return None
    record = Record(k, _optional(seconds), content[_TEXT_START:middle], content[middle:end])
    return Entry(log, next_k, stored, _optional(data_time), record)


def _optional(value: float) -> float | None:
    return None if math.isnan(value) else value
