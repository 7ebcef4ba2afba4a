import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from ...service.storage.jetstream.options import NatsOptions
from .options import DEFAULT_DATA, DataFolder
from .store_options import with_cluster

_LINE_SECONDS = 10


@with_cluster
def migrate(
    data: DataFolder = DEFAULT_DATA,
    cluster: NatsOptions | None = None,
    abandon: Annotated[
        bool, typer.Option("--abandon", help="Instead, give up an unfinished move and delete its plants.")
    ] = False,
) -> None:
    """Move a data folder into a cluster.

    Stop the folder's server and the cluster's nodes first. The folder is left as it is. If the move is
    interrupted, run it again.
    """
    if cluster is None:
        raise typer.BadParameter("name the cluster's NATS servers", param_hint="--nats")

    import asyncio

    from ...service.storage.migration import moving

    if abandon:
        return print(asyncio.run(moving.abandon(cluster)))
    moved = asyncio.run(moving.migrate(data, cluster, _stage))
    if moved is None:
        print(f"{data} has already been moved into the cluster {cluster.name}. Nothing was changed.")
    else:
        counts = "; ".join(f"{what}: {count:,}" for what, count in moved._asdict().items())
        print(f"Moved {data} into the cluster {cluster.name}, and verified it. {counts.capitalize()}.")


@contextmanager
def _stage(name: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and elsewhere a line now and then."""
    from .terminal import progress_bar, tell

    done, told = 0, time.monotonic()
    tell(name)
    with progress_bar(name, total, "rows") as show:

        def count(rows: int) -> None:
            nonlocal done, told
            done += rows
            show(done, done)
            if time.monotonic() - told >= _LINE_SECONDS and not sys.stderr.isatty():
                told = time.monotonic()
                tell(f"{name}: {done:,}{f' of {total:,}' if total else ''} rows")

        yield count
