"""The one thread that writes to SQLite. Writes that wait together share a transaction, and so an fsync."""

import asyncio
import queue
import sqlite3
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from ..errors import StorageError

T = TypeVar("T")


@dataclass(slots=True)
class _Write:
    apply: Callable[[sqlite3.Connection], Any]
    done: asyncio.Future[Any]
    value: Any = None
    error: Exception | None = None


class Writer:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._loop = asyncio.get_running_loop()
        self._waiting: queue.SimpleQueue[_Write | None] = queue.SimpleQueue()
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="loopwarden-writer", daemon=True)
        self._thread.start()

    async def write(self, apply: Callable[[sqlite3.Connection], T]) -> T:
        """Apply a change whole or not at all, and return once it is on disk."""
        if self._closed:
            raise StorageError("the server is stopping")
        done: asyncio.Future[T] = self._loop.create_future()
        self._waiting.put(_Write(apply, done))
        return await done

    async def close(self) -> None:
        self._closed = True
        self._waiting.put(None)
        await asyncio.to_thread(self._thread.join)
        self._connection.close()

    def _run(self) -> None:
        while True:
            taken = [self._waiting.get()]
            while not self._waiting.empty():
                taken.append(self._waiting.get())
            if group := [write for write in taken if write is not None]:
                self._commit(group)
                self._loop.call_soon_threadsafe(_settle, group)
            if taken[-1] is None:
                return

    def _commit(self, group: list[_Write]) -> None:
        try:
            self._transact(group)
        except Exception as error:
            with suppress(sqlite3.Error):
                self._connection.rollback()
            if len(group) == 1 or _is_about_the_file(error):
                for write in group:
                    write.error = error
                return
            # One plant's refused write must not fail the others.
            for write in group:
                self._commit([write])

    def _transact(self, group: list[_Write]) -> None:
        self._connection.execute("BEGIN IMMEDIATE")
        for write in group:
            write.value = write.apply(self._connection)
        self._connection.execute("COMMIT")


def _is_about_the_file(error: Exception) -> bool:
    return isinstance(error, sqlite3.OperationalError)


def _settle(group: list[_Write]) -> None:
    for write in group:
        if write.done.cancelled():
            continue
        if isinstance(write.error, sqlite3.Error):
            write.done.set_exception(StorageError(f"the database could not be written: {write.error}"))
        elif write.error is not None:
            write.done.set_exception(write.error)
        else:
            write.done.set_result(write.value)
