"""Compiles the estimators, and reports progress meanwhile."""

import asyncio
import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future

from ...estimators import warm_up
from ...estimators.kernels.compile import cache_folder
from .progress_ticker import repeating

logger = logging.getLogger("loopwarden")

Progress = Callable[[str], None]
"""Is told each estimator's name first, and again every few seconds while that one is being compiled."""


def compile_estimators(progress: Progress | None) -> None:
    if cache_folder() is None:
        logger.warning("No cache can be written, so every start compiles anew; name one in LOOPWARDEN_CACHE")
    if progress is None:
        return warm_up()
    latest = ""

    def begin(kind: str) -> None:
        nonlocal latest
        progress(latest := kind)

    with repeating(lambda: progress(latest)):
        warm_up(begin)


async def compile_in_background(progress: Progress | None) -> None:
    done: Future[None] = Future()
    done.set_running_or_notify_cancel()

    def compile_kernels() -> None:
        try:
            compile_estimators(progress)
        except Exception as error:
            done.set_exception(error)
        else:
            done.set_result(None)

    # A daemon, so that stopping does not wait for the compiler.
    threading.Thread(target=compile_kernels, name="loopwarden-warm-up", daemon=True).start()
    await asyncio.wrap_future(done)
