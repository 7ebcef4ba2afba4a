import os
from pathlib import Path
from typing import Annotated

import typer

from .options import DEFAULT_DATA, DataFolder
from .store_options import NATS_VARIABLE, is_on_command_line


def backup(
    context: typer.Context,
    target: Annotated[Path, typer.Argument(metavar="NEW_DIR", help="The folder to create.")],
    data: DataFolder = DEFAULT_DATA,
) -> None:
    """Copy a data folder, even while its server runs.

    The backup is itself a data folder. To restore it, run `loopwarden serve --data` on a copy of it.
    """
    if os.environ.get(NATS_VARIABLE) and not is_on_command_line(context, "data"):
        raise typer.BadParameter(
            f"{NATS_VARIABLE} is set, and this command copies only a data folder. A cluster is backed up "
            "with NATS's own tools (docs/cluster.md). To copy a folder all the same, name it with --data"
        )

    from ...service.storage.retention_policy import show_size
    from ...service.storage.sqlite.backup import back_up

    made = back_up(data, target)
    print(
        f"Wrote and verified {target} ({show_size(made.bytes)}). Plants: {made.plants:,}; "
        f"samples: {made.samples:,}; tokens: {'included' if made.has_tokens else 'none'}."
    )
