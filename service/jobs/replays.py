"""Replays uploaded logs, each in a process of its own, and keeps their reports for a while.

The worker is run as `python -m MODULE FOLDER`. The folder holds `plant`, `log` and `names`, which is a JSON
list of what to call those two. It writes `report` there and prints JSON, or prints a message and exits
with `REFUSED`.
"""

import asyncio
import secrets
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import orjson

from .. import limits
from ..errors import InvalidLog, NotFound, ReplayTimeout, TooLarge
from ..queries.history import History
from .subprocesses import JobQueue, run_worker


class Report(NamedTuple):
    page: bytes
    policy: str
    """The Content-Security-Policy that lets its own script and style run."""
    expires: float


class Reports:
    """In memory, under keys that cannot be guessed. The oldest make way for new ones."""

    def __init__(self, seconds: float = limits.REPORT_SECONDS, size: int = limits.REPORTS_BYTES) -> None:
        self.prefix = ""
        """The start of each key. In a cluster it names the node."""
        self._seconds, self._size = seconds, size
        self._kept: dict[str, Report] = {}

    def add(self, page: bytes, policy: str) -> str:
        if len(page) > self._size:
            raise TooLarge("the report is too large to keep; `loopwarden replay --report` has no limit")
        key = self.prefix + secrets.token_urlsafe(32)
        self._kept[key] = Report(page, policy, time.monotonic() + self._seconds)
        self._prune()
        return key

    def get(self, key: str) -> Report:
        self._prune()
        if key not in self._kept:
            raise NotFound("there is no such report, or it has expired; replay the log again")
        return self._kept[key]

    def _prune(self) -> None:
        size = sum(len(report.page) for report in self._kept.values())
        for key, report in list(self._kept.items()):
            if size > self._size or report.expires <= time.monotonic():
                size -= len(self._kept.pop(key).page)


class Replays:
    def __init__(self, history: History, worker: str | None, seconds: float = limits.REPLAY_SECONDS) -> None:
        self.reports = Reports()
        self._history, self._worker, self._seconds = history, worker, seconds
        self._queue = JobQueue(
            limits.REPLAYS_WAITING, limits.REPLAY_WAIT_SECONDS, "other logs are being replayed"
        )

    async def run(self, plant_id: str, name: str, read_log: Callable[[], Awaitable[bytes]]) -> bytes:
        """The outcome, as JSON. The log is read only once its turn has come, so only one is in memory."""
        if self._worker is None:
            raise NotFound("this server replays no logs; `loopwarden serve` starts one that does")
        document = await self._history.current_document(plant_id)
        async with self._queue.take():
            try:
                async with asyncio.timeout(self._seconds):
                    files = {
                        "plant": document,
                        "log": await read_log(),
                        "names": orjson.dumps([plant_id, name]),
                    }
                    output, page = await _work(self._worker, files)
            except TimeoutError:
                raise ReplayTimeout(
                    f"the replay took more than {self._seconds:g} s; `loopwarden replay` has no time limit"
                ) from None
        outcome = orjson.loads(output)
        key = self.reports.add(page, outcome.pop("policy"))
        return orjson.dumps(outcome | {"report": f"/v1/reports/{key}"})


async def _work(worker: str, files: dict[str, bytes]) -> tuple[bytes, bytes]:
    temporary = await asyncio.to_thread(TemporaryDirectory, prefix="loopwarden-replay-")
    folder = temporary.name
    try:
        for name, content in files.items():
            await asyncio.to_thread(Path(folder, name).write_bytes, content)
        # What the worker spools is then removed even if it is killed.
        output = await run_worker("replay", worker, [folder], b"", InvalidLog, {"TMPDIR": folder})
        return output, await asyncio.to_thread(Path(folder, "report").read_bytes)
    finally:
        await asyncio.to_thread(temporary.cleanup)
