"""Sends events to a syslog server over UDP, TCP or TLS."""

import asyncio
import os
import socket
import ssl
from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

import orjson

from .cef import syslog_line
from .failures import Undelivered, attempt

# Syslog has no acknowledgement. The nearest thing is that no refusal comes back for a moment.
_REFUSAL_SECONDS = 0.05
_CLOSING_SECONDS = 1


class Syslog:
    """`framing` is None for UDP. Each batch has its own connection: an idle one can die unnoticed."""

    batch = 50

    def __init__(
        self, host: str, port: int, framing: Literal["octets", "lines"] | None, tls: ssl.SSLContext | None
    ) -> None:
        self._host, self._port, self._framing, self._tls = host, port, framing, tls

    async def send(self, events: Sequence[bytes]) -> None:
        lines = [syslog_line(orjson.loads(event)) for event in events]
        async with attempt():
            if self._framing is None:
                await self._send_datagrams(lines)
            elif self._framing == "lines":
                await self._send_stream(b"".join(line + b"\n" for line in lines))
            else:
                await self._send_stream(b"".join(b"%d %b" % (len(line), line) for line in lines))

    async def close(self) -> None:
        """No connection outlives its batch."""

    async def _send_datagrams(self, lines: Sequence[bytes]) -> None:
        loop = asyncio.get_running_loop()
        choices = await loop.getaddrinfo(self._host, self._port, type=socket.SOCK_DGRAM)
        family, kind, protocol, _, address = min(choices, key=lambda choice: choice[0] != socket.AF_INET)
        with socket.socket(family, kind, protocol) as channel:
            channel.setblocking(False)
            await loop.sock_connect(channel, address)
            for line in lines:
                await loop.sock_sendall(channel, line)
            await asyncio.sleep(_REFUSAL_SECONDS)
            if refusal := channel.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise Undelivered(os.strerror(refusal))

    async def _send_stream(self, frames: bytes) -> None:
        reader, writer = await asyncio.open_connection(self._host, self._port, ssl=self._tls)
        try:
            writer.write(frames)
            await writer.drain()
            if writer.can_write_eof():
                writer.write_eof()
            # A receiver that closes with bytes unread resets the connection, which raises here.
            with suppress(TimeoutError):
                async with asyncio.timeout(_CLOSING_SECONDS if writer.can_write_eof() else _REFUSAL_SECONDS):
                    await reader.read(1)
            writer.close()
            await writer.wait_closed()
        finally:
            writer.transport.abort()
