"""Long work in processes of its own, one at a time.

A thread could not be stopped at a time limit, and would hold the GIL against the streams.
"""

import asyncio
import logging
import os
import sys
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress

from .. import limits
from ..errors import ServiceError, TooLarge, Unavailable

REFUSED = 65
"""A worker's exit status for wrong input. Its output is then the message."""

logger = logging.getLogger("loopwarden")


class JobQueue:
    """Runs one job at a time. Up to `most` wait, for up to `seconds`; others are refused with `busy`."""

    def __init__(self, most: int, seconds: float, busy: str) -> None:
        self._most, self._seconds, self._busy = most, seconds, busy
        self._lock = asyncio.Lock()
        self._waiting = 0

    @asynccontextmanager
    async def take(self) -> AsyncIterator[None]:
        await self._wait()
        try:
            yield
        finally:
            self._lock.release()

    async def _wait(self) -> None:
        if self._waiting < self._most:
            self._waiting += 1
            try:
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._seconds):
                        await self._lock.acquire()
                    return
            finally:
                self._waiting -= 1
        raise Unavailable(self._busy)


def _bound_memory(pid: int) -> None:
    """Without this the system's answer to a greedy worker may be to kill the server."""
    if sys.platform == "linux":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        if soft == resource.RLIM_INFINITY or soft > limits.WORKER_BYTES:
            with suppress(ProcessLookupError):
                resource.prlimit(pid, resource.RLIMIT_DATA, (limits.WORKER_BYTES, hard))


async def run_worker(
    job: str,
    module: str,
    arguments: Sequence[str],
    given: bytes,
    refusal: type[ServiceError],
    environment: Mapping[str, str] | None = None,
) -> bytes:
    """Run a module with `given` on its standard input, and return its output. Cancelling kills it."""
    # -P keeps the working folder off the import path.
    worker = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", module, *arguments),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1", **(environment or {})},
    )
    try:
        _bound_memory(worker.pid)
        output, stderr = await worker.communicate(given)
    finally:
        if worker.returncode is None:
            with suppress(ProcessLookupError):
                worker.kill()
            await worker.communicate()
    if worker.returncode == REFUSED:
        raise refusal(output.decode())
    if worker.returncode and b"MemoryError" in stderr[-2000:]:
        raise TooLarge(
            f"the {job} needs more than {limits.WORKER_BYTES // limits.MIB} MiB of memory; "
            f"`loopwarden {job}` has no limit"
        )
    if worker.returncode:
        logger.error("A %s ended with status %s: %r", job, worker.returncode, stderr[-2000:])
        raise ServiceError(f"the {job} failed; the server's log has the details")
    return output
