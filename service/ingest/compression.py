"""Unpacks a request's body, to no more than its limit."""

import asyncio
import zlib

from .. import limits
from ..errors import InvalidRequest, TooLarge, quote

_GZIP_MAGIC = b"\x1f\x8b"
MOST_MEMBERS = 64


async def unpack(body: bytes, encoding: str, limit: int) -> bytes:
    """Gzip is known by its first bytes, so a missing Content-Encoding does no harm."""
    encoding = encoding.strip().lower()
    if encoding not in ("", "identity", "gzip", "x-gzip"):
        raise InvalidRequest(f"Content-Encoding: expected gzip or none, got {quote(encoding)}")
    if not (body.startswith(_GZIP_MAGIC) or "gzip" in encoding):
        return body
    return await asyncio.to_thread(_gunzip, body, limit)


def _gunzip(body: bytes, limit: int) -> bytes:
    plain = b""
    for _ in range(MOST_MEMBERS):
        member = zlib.decompressobj(wbits=16 + zlib.MAX_WBITS)
        try:
            plain += member.decompress(body, limit + 1 - len(plain))
        except zlib.error:
            raise InvalidRequest("Content-Encoding: the body is not valid gzip") from None
        if len(plain) > limit:
            raise TooLarge(f"unpacked, the body is larger than the limit of {limit // limits.MIB} MiB")
        if not member.eof:
            raise InvalidRequest("Content-Encoding: the gzip body is cut short")
        if not (body := member.unused_data):
            return plain
    raise TooLarge(f"a gzip body has at most {MOST_MEMBERS} members")
