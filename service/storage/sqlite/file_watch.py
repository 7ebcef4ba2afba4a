"""Notices that the open database was deleted, replaced or cut short. SQLite would go on committing."""

from pathlib import Path

from .opening import MAGIC, wal_of

_WAL_MODE = b"\2\2"


class FileWatch:
    """Close it after every connection: closing any handle of a file drops the process's locks on it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = path.open("rb", buffering=0)
        self._inodes = {each: each.stat().st_ino for each in (path, wal_of(path))}
        self._size = path.stat().st_size

    def problem(self) -> str | None:
        for path, inode in self._inodes.items():
            try:
                status = path.stat()
            except FileNotFoundError:
                return f"{path.name} was deleted or moved"
            if status.st_ino != inode:
                return f"{path.name} was replaced"
            if path is self._path:
                if status.st_size < self._size:  # The file never shrinks by itself.
                    return f"{path.name} was cut short or overwritten"
                self._size = status.st_size
        self._file.seek(0)
        header = self._file.read(20)
        if not header.startswith(MAGIC) or header[18:] != _WAL_MODE:
            return f"{self._path.name} was overwritten"
        return None

    def close(self) -> None:
        self._file.close()
