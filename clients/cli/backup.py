from pathlib import Path
from typing import Annotated

import typer

from .options import DEFAULT_DATA, DataFolder


def backup(
    target: Annotated[Path, typer.Argument(metavar="NEW_DIR", help="The folder to create.")],
    data: DataFolder = DEFAULT_DATA,
) -> None:
    """Copy a data folder, even while its server runs.

    The backup is itself a data folder. To restore it, run `loopwarden serve --data` on a copy of it.
    """
    from ...service.retention_policy import show_size
    from ...service.storage.backup import back_up

    made = back_up(data, target)
    print(
        f"Wrote and verified {target} ({show_size(made.bytes)}). Plants: {made.plants:,}; "
        f"samples: {made.samples:,}; tokens: {'included' if made.has_tokens else 'none'}."
    )
