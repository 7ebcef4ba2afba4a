"""Keeps a second server out of a data folder. The system releases the lock when its process dies."""

import sys
from pathlib import Path
from typing import BinaryIO

from ...errors import StartupError

if sys.platform == "win32":
    import msvcrt

    def _lock(file: BinaryIO) -> None:
        file.seek(0)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(file: BinaryIO) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def lock_folder(folder: Path) -> BinaryIO:
    """Create the folder if need be, and hold it until the returned file is closed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / "lock").open("ab")
    except OSError as error:
        raise StartupError(f"cannot use {folder} as the data folder: {error.strerror}") from error
    try:
        _lock(file)
    except OSError as error:
        file.close()
        if isinstance(error, BlockingIOError | PermissionError):
            raise StartupError(
                f"the data folder {folder} is in use by another Loopwarden server; two servers would "
                "split each plant's state, so stop that one or choose another folder"
            ) from error
        raise StartupError(f"cannot lock the data folder {folder}: {error.strerror}") from error
    return file
