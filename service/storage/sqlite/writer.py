"""The one thread that writes to SQLite. Writes that wait together share a transaction, and so an fsync."""

import asyncio
import math
import queue
import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from ...errors import StorageError
from .bulk_insert_views import Batch, execute, statements
from .faults import Faults, is_file_error
from .file_watch import FileWatch

T = TypeVar("T")

# How often to check that the database file is still in place. Checking at every commit would slow each down.
_WATCH_SECONDS = 0.1


@dataclass(slots=True)
class _Write:
    change: Batch | Callable[[sqlite3.Connection], Any]
    done: asyncio.Future[Any]
    value: Any = None
    error: Exception | None = None


class Writer:
    def __init__(self, connection: sqlite3.Connection, watch: FileWatch, faults: Faults) -> None:
        self.committed = 0.0
        """When the last commit ended, by the monotonic clock."""
        self._connection, self._watch, self._faults = connection, watch, faults
        self._file_checked = -math.inf
        self._loop = asyncio.get_running_loop()
        self._waiting: queue.SimpleQueue[_Write | None] = queue.SimpleQueue()
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="loopwarden-writer", daemon=True)
        self._thread.start()

    async def write(self, apply: Callable[[sqlite3.Connection], T]) -> T:
        """Apply a change whole or not at all, and return once it is on disk."""
        value: T = await self._submit(apply)
        return value

    async def insert(self, batch: Batch) -> None:
        """Like `write`, for rows. They share SQL statements with the other batches that wait."""
        await self._submit(batch)

    async def close(self) -> None:
        """Finish the writes that wait."""
        self._closed = True
        self._waiting.put(None)
        await asyncio.to_thread(self._thread.join)

    def _submit(self, change: Batch | Callable[[sqlite3.Connection], Any]) -> asyncio.Future[Any]:
        if self._closed:
            raise StorageError("the server is stopping")
        write = _Write(change, self._loop.create_future())
        self._waiting.put(write)
        return write.done

    def _run(self) -> None:
        while True:
            taken = [self._waiting.get()]
            while not self._waiting.empty():
                taken.append(self._waiting.get_nowait())
            if group := [write for write in taken if write is not None]:
                if time.monotonic() - self._file_checked >= _WATCH_SECONDS:
                    self._check_file()
                self._commit(group)
                self._loop.call_soon_threadsafe(self._resolve_futures, group)
            if taken[-1] is None:
                return

    def _check_file(self) -> None:
        self._file_checked = time.monotonic()
        with suppress(OSError):  # A disk that cannot answer this fails the commit too.
            if problem := self._watch.problem():
                self._faults.note_fatal(f"{problem} while the server ran; stop it, and restore a backup")

    def _commit(self, group: list[_Write]) -> None:
        if self._faults.fatal is not None:
            return _fail(group, self._faults.fatal)
        if (error := self._attempt(group)) is None:
            return
        if len(group) > 1 and not is_file_error(error):
            # One plant's refused write must not fail the others. Halving finds it in a few commits.
            self._commit(group[: len(group) // 2])
            self._commit(group[len(group) // 2 :])
        elif isinstance(error, sqlite3.Error):
            _fail(group, self._faults.note(error, writing=True))
        else:
            group[0].error = error

    def _attempt(self, group: list[_Write]) -> Exception | None:
        """Commit the whole group, or roll it back and return the error."""
        try:
            self._transact(group)
        except Exception as error:
            with suppress(sqlite3.Error):
                self._connection.rollback()
            return error
        self.committed = time.monotonic()
        return None

    def _transact(self, group: list[_Write]) -> None:
        db = self._connection
        batches = [write.change for write in group if isinstance(write.change, dict)]
        inserts = statements(batches)
        if len(inserts) == 1 and len(batches) == len(group):
            db.execute(*inserts[0])  # A statement on its own is a transaction.
            return
        db.execute("BEGIN IMMEDIATE")
        execute(db, inserts)
        for write in group:
            if not isinstance(write.change, dict):
                write.value = write.change(db)
        db.execute("COMMIT")

    def _resolve_futures(self, group: list[_Write]) -> None:
        for write in group:
            if write.done.cancelled():
                continue
            if write.error is not None:
                write.done.set_exception(write.error)
            else:
                write.done.set_result(write.value)


def _fail(group: list[_Write], message: str) -> None:
    for write in group:
        write.error = StorageError(message)
