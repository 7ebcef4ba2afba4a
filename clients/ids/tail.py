"""Reads the whole lines of a file that grows, is rotated or is truncated."""

import os
from pathlib import Path
from typing import BinaryIO

_CHUNK = 2**20
_LONGEST_LINE = 4 * 2**20
_HEAD = 4096
_LAST_BYTES = 256


class Tail:
    def __init__(self, path: Path, backlog: int | None) -> None:
        """Of what the file holds already, only the last `backlog` bytes are read; None reads it all."""
        self._path, self._backlog = path, backlog
        self._file: BinaryIO | None = None
        self._partial = b""
        self._skipping = False  # the rest of a line whose start was not kept
        self._last_bytes = b""  # if these change, the file was truncated and has grown again

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file, self._partial, self._skipping, self._last_bytes = None, b"", False, b""

    def read(self) -> list[bytes] | None:
        """Some new lines; None if there is nothing new, or no file for now."""
        if self._file is None:
            return self._open()
        self._file.seek(-len(self._last_bytes), os.SEEK_CUR)
        if self._file.read(len(self._last_bytes)) != self._last_bytes:
            self.close()
            return []
        # Asked before the read, so that the old file's last lines are not missed.
        replaced = self._is_replaced(self._file)
        if chunk := self._file.read(_CHUNK):
            return self._split(chunk)
        if not replaced:
            return None
        last = self.rest()
        self.close()
        return last

    def rest(self) -> list[bytes]:
        """A last line that has no line end."""
        return [self._partial] if self._partial and not self._skipping else []

    def _open(self) -> list[bytes] | None:
        backlog, self._backlog = self._backlog, None
        try:
            self._file = self._path.open("rb", buffering=0)
        except FileNotFoundError:
            return None
        size = os.fstat(self._file.fileno()).st_size
        if backlog is None or size <= backlog + _HEAD:
            return []
        header = [line for line in self._file.read(_HEAD).split(b"\n")[:-1] if line.startswith(b"#")]
        self._file.seek(size - backlog)
        self._skipping = True
        return header

    def _split(self, chunk: bytes) -> list[bytes]:
        self._last_bytes = (self._last_bytes + chunk)[-_LAST_BYTES:]
        *lines, self._partial = (self._partial + chunk).split(b"\n")
        if self._skipping and lines:
            lines, self._skipping = lines[1:], False
        if len(self._partial) > _LONGEST_LINE:
            # Its start is passed on, to be reported as malformed.
            lines += [] if self._skipping else [self._partial[:_LAST_BYTES]]
            self._partial, self._skipping = b"", True
        return lines

    def _is_replaced(self, file: BinaryIO) -> bool:
        try:
            named = self._path.stat()
        except FileNotFoundError:
            return False
        # Until the new file has content, the writer may still be on the old one.
        return named.st_size > 0 and not os.path.samestat(named, os.fstat(file.fileno()))
