"""Messages and progress. They go to standard error, so that standard output holds only the answer."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial

from ...service.reminders import repeating
from ..channels import printable

_preparing_since: dict[str, float] = {}


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


def tell_preparing(kind: str) -> None:
    if waited := round(time.monotonic() - _preparing_since.setdefault(kind, time.monotonic())):
        tell(f"Still compiling the {kind} estimator, after {waited} s (this can take a minute or two)")
    else:
        tell(f"Preparing the {kind} estimator (slow only the first time)")


def preparing(kind: str) -> AbstractContextManager[None]:
    """Explain the wait, if there is one. From the cache an estimator loads before this speaks."""
    return repeating(partial(tell_preparing, kind), first=1.5)


@contextmanager
def progress_bar(
    label: str, total: int | None, unit: str = "samples"
) -> Iterator[Callable[[int, int], None]]:
    """Give a function of the part done and the samples so far. Only a terminal gets a bar."""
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
