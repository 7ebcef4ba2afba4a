"""Checks plants, each in a process of its own."""

import asyncio

from .. import limits
from ..errors import CheckTimeout, InvalidPlant
from .subprocesses import JobQueue, run_worker


class Checks:
    """Runs one check at a time, and lets a few wait."""

    def __init__(
        self, seconds: float = limits.CHECK_SECONDS, wait: float = limits.CHECK_WAIT_SECONDS
    ) -> None:
        self._seconds = seconds
        self._queue = JobQueue(limits.CHECKS_WAITING, wait, "other plants are being checked")

    async def run(self, plant_file: bytes, arrival_rate: float | None, within: float | None = None) -> bytes:
        """The report on a plant file in YAML or JSON, as JSON."""
        arguments = ["" if value is None else repr(value) for value in (arrival_rate, within)]
        async with self._queue.take():
            work = run_worker("check", f"{__package__}.check_worker", arguments, plant_file, InvalidPlant)
            try:
                return await asyncio.wait_for(work, self._seconds)
            except TimeoutError:
                raise CheckTimeout(
                    f"the check took more than {self._seconds:g} s; `loopwarden check` has no time limit"
                ) from None
