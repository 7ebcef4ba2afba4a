"""Starts a coroutine without a turn of the event loop, as `eager_start` does from Python 3.12 on."""

import asyncio
import types
from collections.abc import Coroutine, Generator
from typing import Any

Work = Coroutine[Any, Any, None]


def start_eagerly(work: Work) -> asyncio.Task[None] | None:
    """Run it here up to its first wait, and the rest as a task. None if there is no rest.

    Until then the current task is the caller's, so it must not enter an `asyncio.timeout` so early.
    """
    try:
        awaited = work.send(None)
    except StopIteration:
        return None
    return asyncio.create_task(_finish(work, awaited))


async def _finish(work: Work, awaited: object) -> None:
    await _relay(work, awaited)


@types.coroutine
def _relay(work: Work, awaited: object) -> Generator[object, None, None]:
    """What `await work` would do, had it not been begun."""
    try:
        while True:
            try:
                yield awaited
            except BaseException as error:
                awaited = work.throw(error)
            else:
                awaited = work.send(None)
    except StopIteration:
        return
