"""Messages and progress. They go to standard error, so that standard output holds only the answer."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..channels import printable


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


@contextmanager
def progress_bar(label: str, total: int | None) -> Iterator[Callable[[int, int], None]]:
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
        TextColumn("{task.fields[samples]:,} samples"),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=5) as progress:
        task = progress.add_task(printable(label), total=total, samples=0)
        yield lambda done, samples: progress.update(task, completed=done, samples=samples)
