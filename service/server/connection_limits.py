"""Limits on the number of connections, and on the time that a request's headers may take."""

import asyncio
import logging
import sys
from typing import ClassVar

import h11
import orjson
from uvicorn.protocols.http.h11_impl import H11Protocol

from .. import limits
from ..errors import Unavailable

logger = logging.getLogger("loopwarden")

_SPARE_FILES = 256  # For the store, deliveries, workers, and connections that are being refused.
_REFUSAL_SECONDS = 1


def bounded_protocol(wanted: int) -> type[H11Protocol]:
    """uvicorn's HTTP, for so many connections or as many as the system allows.

    It is the one on h11: httptools drops the body of a request that offers HTTP/2, as Java's client does.
    """

    class Protocol(_Bounded):
        most = _make_room(wanted)

    return Protocol


class _Bounded(H11Protocol):
    most: ClassVar[int]
    _refused = False
    _deadline: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        if len(self.connections) <= self.most:
            return self._expect_head()
        self._refused = True
        self.connections.discard(self)
        transport.write(_refusal(self.most))
        # Closing with the request unread would reset the connection, and the client would miss the reason.
        self._deadline = self.loop.call_later(_REFUSAL_SECONDS, transport.abort)

    def data_received(self, data: bytes) -> None:
        if not self._refused:
            super().data_received(data)
            self._expect_head()

    def connection_lost(self, exc: Exception | None) -> None:
        self._end_deadline()
        super().connection_lost(exc)

    def _expect_head(self) -> None:
        if self.conn.their_state is not h11.IDLE:
            self._end_deadline()
        elif self._deadline is None:
            self._deadline = self.loop.call_later(limits.SILENT_SECONDS, self.transport.close)

    def _end_deadline(self) -> None:
        if self._deadline is not None:
            self._deadline.cancel()
            self._deadline = None


def _refusal(most: int) -> bytes:
    error = Unavailable(f"the server has its limit of {most} open connections; see --max-connections")
    body = orjson.dumps(error.to_json())
    return (
        b"HTTP/1.1 503 Service Unavailable\r\nContent-Type: application/json\r\nRetry-After: 1\r\n"
        b"Connection: close\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body)
    )


def _make_room(wanted: int) -> int:
    """Raise this process's limit on open files, which is often 1,024. Returns the connections that fit."""
    if sys.platform == "win32":
        return wanted
    import resource

    needed = wanted + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return wanted
    try:
        allowed = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    except (OSError, ValueError):  # macOS has a further limit, which it does not report.
        allowed = soft
    fitting = max(allowed - _SPARE_FILES, allowed // 2)
    if fitting < wanted:
        logger.warning("The system's limit on open files leaves room for only %d connections", fitting)
    return min(fitting, wanted)
