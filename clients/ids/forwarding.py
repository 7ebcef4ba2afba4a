"""Sends the alerts of an IDS log to a server. Sending one twice is harmless, so no file offset is saved."""

import asyncio
import math
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from ...service.ingest.formats.common import decode_text
from ...service.ingest.ids.alerts import AlertReader
from ..client import ClientError
from ..client.connection import Connection, Retries, plant_path
from ..client.errors import is_retryable
from ..logs.errors import LogError
from .tail import Tail

_BACKLOG = 16 * 2**20  # bytes; an eve.json of gigabytes must not delay current alerts
_POLL_SECONDS = 0.1
_ONCE_RETRY_FOR = 10  # seconds
_FAULTS_REPORTED = 20


class Forwarder:
    def __init__(self, connection: Connection, plant_id: str | None, tell: Callable[[str], None]) -> None:
        self._route = "/v1/ids" if plant_id is None else plant_path(plant_id, "/ids")
        self._connection = connection
        self._tell = tell
        self._reader = AlertReader()
        self._alerts = self._matches = self._faults = 0

    async def run(self, path: Path, once: bool) -> None:
        """Follow the file until cancelled, through any outage of the server; or send it `once`."""
        retries = Retries(_ONCE_RETRY_FOR if once else math.inf)
        try:
            if once:
                await asyncio.to_thread(path.stat)
            elif not await asyncio.to_thread(path.exists):
                self._tell(f"Waiting for {path} to appear")
            # An empty body tells the plants that a detector is listening, and tries the token.
            plants = (await self._post("", retries))["matched"]
            self._tell(f"Sending alerts to {', '.join(plants) or 'no plant yet: none has ids_rules'}")
            with closing(Tail(path, None if once else _BACKLOG)) as tail:
                while (lines := tail.read()) is not None or not once:
                    await self._send(lines or [], retries)
                    await asyncio.sleep(_POLL_SECONDS if lines is None else 0)
                await self._send(tail.rest(), retries)
        finally:
            await self._connection.close()
        if self._faults and not self._alerts:
            raise LogError(str(path), "it has no alert that could be read")
        self._tell(f"Alerts sent: {self._alerts:,}; matches: {self._matches:,}; skipped: {self._faults:,}")

    async def _send(self, lines: list[bytes], retries: Retries) -> None:
        batch, header = [], None
        for line in map(decode_text, lines):
            try:
                if self._reader.line(line) is None:
                    continue
            except ValueError as error:
                self._skip(str(error), 1)
                continue
            if self._reader.header != header:
                header = self._reader.header
                batch.append(header or "")
            batch.append(line)
        if batch:
            reply = await self._post("\n".join(batch), retries)
            self._alerts += reply["alerts"]
            self._matches += sum(reply["matched"].values())
            for rejection in reply["rejections"]:
                self._skip(rejection["message"], rejection["count"])

    def _skip(self, reason: str, count: int) -> None:
        if self._faults < _FAULTS_REPORTED or self._faults % 1000 == 0:
            self._tell(f"Skipped a line: {reason}")
        self._faults += count

    async def _post(self, text: str, retries: Retries) -> Any:
        retries.reset()
        failed = False
        while True:
            try:
                reply = await self._connection.request("POST", self._route, text.encode(), repeatable=True)
            except ClientError as error:
                if is_retryable(error) and not failed:
                    self._tell(f"Trying again: {error}")
                failed = True
                await retries.pause_or_raise(error)
            else:
                if failed:
                    self._tell("The server answers again")
                return reply
