"""SQLite has no checksums, and a changed digit in a sample would still parse."""

import struct
from zlib import crc32

from .interface import Record

_PLACE = struct.Struct("<qd")


def checksum(record: Record) -> int:
    k, seconds, sample, result = record
    return crc32(result, crc32(sample, crc32(_PLACE.pack(k, seconds or 0))))


def is_intact(record: Record, expected: object) -> bool:
    try:
        return checksum(record) == expected
    except (TypeError, struct.error):  # Damage can change a value's type.
        return False


def seal(value: bytes) -> bytes:
    """The value followed by its CRC-32."""
    return value + crc32(value).to_bytes(4)


def unseal(sealed: object) -> bytes | None:
    """The value that `seal` was given; None if it fails its checksum."""
    if isinstance(sealed, bytes) and seal(value := sealed[:-4]) == sealed:
        return value
    return None
