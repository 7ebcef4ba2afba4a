"""Messages and progress. They go to standard error, so that standard output holds only the answer."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial

from ...service.server.progress_ticker import repeating
from ..formatting import printable

_QUIET_SECONDS = 5
_told_preparing: list[float] = []


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


def tell_preparing(kind: str) -> None:
    """Print a line at most every few seconds, so that a start from the cache prints only the first."""
    now = time.monotonic()
    if not _told_preparing:
        tell("Preparing the estimators (slow only the first time)")
    elif now - _told_preparing[-1] >= _QUIET_SECONDS:
        tell(f"Compiling {kind}, after {now - _told_preparing[0]:.0f} s (all take a minute or two)")
    else:
        return
    _told_preparing.append(now)


def preparing(kind: str) -> AbstractContextManager[None]:
    """Explain the wait, if there is one. An estimator that is cached loads before anything is printed."""
    return repeating(partial(tell_preparing, kind), first=1.5)


@contextmanager
def progress_bar(
    label: str, total: int | None, unit: str = "samples"
) -> Iterator[Callable[[int, int], None]]:
    """Yield a function to call with the part done and the samples so far."""
    if not sys.stderr.isatty():
        yield lambda done, samples: None
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[samples]:,} " + unit),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=5) as progress:
        task = progress.add_task(printable(label), total=total, samples=0)
        yield lambda done, samples: progress.update(task, completed=done, samples=samples)


@contextmanager
def stage_progress() -> Iterator[Callable[[str, float], None]]:
    """Yield a function to call with a stage's name and the share of the whole that is done.

    A terminal gets one line that updates. A file or a pipe gets a line for each stage.
    """
    if not sys.stderr.isatty():
        told: set[str] = set()

        def tell_once(stage: str, done: float) -> None:
            if stage not in told:
                told.add(stage)
                tell(f"{stage} ({100 * done:.0f} %)")

        yield tell_once
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=5) as progress:
        task = progress.add_task("", total=1)
        yield lambda stage, done: progress.update(task, description=stage, completed=done)
