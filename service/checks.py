"""Checks plants, each in a process of its own.

A thread could not be stopped at the time limit, and the LMI solver would hold the GIL against the streams.
"""

import asyncio
import logging
import os
import sys
from contextlib import suppress

from . import limits
from .errors import CheckTimeout, InvalidPlant, ServiceError, Unavailable

REFUSED = 65
"""The worker's exit status for a wrong plant file. Its output is then the message."""

logger = logging.getLogger("loopwarden")


class Checks:
    """Runs one check at a time, and lets a few wait."""

    def __init__(
        self, seconds: float = limits.CHECK_SECONDS, wait: float = limits.CHECK_WAIT_SECONDS
    ) -> None:
        self._seconds, self._wait = seconds, wait
        self._turn = asyncio.Lock()
        self._waiting = 0

    async def run(self, plant_file: bytes, arrival_rate: float | None, within: float | None = None) -> bytes:
        """The report on a plant file in YAML or JSON, as JSON."""
        await self._take_turn()
        try:
            return await asyncio.wait_for(_work(plant_file, arrival_rate, within), self._seconds)
        except TimeoutError:
            raise CheckTimeout(
                f"the check took more than {self._seconds:g} s; `loopwarden check` has no time limit"
            ) from None
        finally:
            self._turn.release()

    async def _take_turn(self) -> None:
        if self._waiting < limits.CHECKS_WAITING:
            self._waiting += 1
            try:
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._wait):
                        await self._turn.acquire()
                    return
            finally:
                self._waiting -= 1
        raise Unavailable("other plants are being checked")


async def _work(plant_file: bytes, arrival_rate: float | None, within: float | None) -> bytes:
    arguments = ["" if value is None else repr(value) for value in (arrival_rate, within)]
    # -P keeps the working folder off the import path.
    worker = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", f"{__package__}.check_worker", *arguments),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1"},
    )
    try:
        output, complaints = await worker.communicate(plant_file)
    finally:
        if worker.returncode is None:
            with suppress(ProcessLookupError):
                worker.kill()
            await worker.communicate()
    if worker.returncode == REFUSED:
        raise InvalidPlant(output.decode())
    if worker.returncode:
        logger.error("A check ended with status %s: %r", worker.returncode, complaints[-2000:])
        raise ServiceError("the check failed; the server's log has the details")
    return output
