"""One bound on the memory of all requests that wait for an answer."""

import asyncio

from .. import limits


class MemoryBudget:
    """Counts the bytes of unanswered bodies and messages.

    A connection's first few kilobytes always have room, so that uploads cannot starve the live plants.
    """

    def __init__(self) -> None:
        self.large_batches = asyncio.Semaphore(limits.LARGE_BATCHES)
        """Held while a large batch or plant file is worked on; each takes far more memory than its text."""
        self._bytes = 0
        self._shrunk = asyncio.Event()

    def has_room(self, held: int) -> bool:
        """Whether a connection that holds so many bytes may take more."""
        return held <= limits.ALWAYS_BYTES or self._bytes <= limits.BACKLOG_BYTES

    def add(self, size: int) -> None:
        self._bytes += size

    def remove(self, size: int) -> None:
        self._bytes -= size
        self._shrunk.set()

    async def shrunk(self) -> None:
        self._shrunk.clear()
        await self._shrunk.wait()
