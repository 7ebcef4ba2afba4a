"""Tasks that run for as long as the server does."""

import asyncio
import logging
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from typing import Any

from .errors import Unavailable

logger = logging.getLogger("loopwarden")


class BackgroundTasks:
    """One server's. A task that dies is logged at once, and fails `check` from then on."""

    def __init__(self) -> None:
        self._failed: str | None = None

    def check(self) -> None:
        if self._failed is not None:
            raise Unavailable(
                f"the background task for {self._failed} has died; see the log, and restart the server"
            )

    @asynccontextmanager
    async def running(self, purpose: str, *work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
        """Run each coroutine as a task, and cancel it on exit. Anyone can read `purpose` in `/readyz`."""

        def on_done(task: asyncio.Task[None]) -> None:
            if task.cancelled() and is_stopping:
                return
            if task.cancelled() or task.exception() is not None:
                self._failed = self._failed or purpose
                cause = None if task.cancelled() else task.exception()
                logger.error("The background task for %s has died", purpose, exc_info=cause)

        is_stopping, tasks = False, [asyncio.create_task(each) for each in work]
        for task in tasks:
            task.add_done_callback(on_done)
        try:
            yield
        finally:
            is_stopping = True
            for task in tasks:
                task.cancel()
            for outcome in await asyncio.gather(*tasks, return_exceptions=True):
                if isinstance(outcome, Exception):  # So that the process exits with a failure.
                    raise outcome
