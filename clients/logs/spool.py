"""Rows that can be scanned ahead or reversed, without being held in memory."""

import marshal
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from typing import IO

Cells = tuple[int, list[str]]  # the number of its line, and its cells

BATCH = 1000  # rows


class RowSpool:
    """The rows under a header. Those looked at beyond `head` wait in a temporary file, so pipes work."""

    def __init__(self, rows: Iterator[Cells], stack: ExitStack) -> None:
        self.head = list(islice(rows, BATCH))
        self._rest = rows
        self._stack = stack
        self._file: IO[bytes] | None = None
        self._batches: list[tuple[int, int]] = []  # offset and size
        self._reversed = False

    def ahead(self) -> Iterator[Cells]:
        """The rows in the file's order, without consuming them."""
        yield from self.head
        for place in self._batches:
            yield from self._load(*place)
        while batch := list(islice(self._rest, BATCH)):
            self._keep(batch)
            yield from batch

    def reverse(self) -> None:
        self._reversed = True

    def __iter__(self) -> Iterator[Cells]:
        if self._reversed:
            while batch := list(islice(self._rest, BATCH)):
                self._keep(batch)
            for place in reversed(self._batches):
                yield from reversed(self._load(*place))
            yield from reversed(self.head)
            return
        yield from self.head
        for place in self._batches:
            yield from self._load(*place)
        yield from self._rest

    def _keep(self, batch: list[Cells]) -> None:
        if self._file is None:
            self._file = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._batches.append((self._file.seek(0, 2), self._file.write(marshal.dumps(batch))))

    def _load(self, offset: int, size: int) -> list[Cells]:
        assert self._file is not None
        self._file.seek(offset)
        batch: list[Cells] = marshal.loads(self._file.read(size))
        return batch
