"""The one thread that writes to SQLite. Writes that wait together share a transaction, and so an fsync.

On a quick disk, waking the thread and being woken by it take half as long as the commit. So a sample that
comes alone may go into the journal on the event loop, on the terms of `append_at_once`.
"""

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
from ..interface import Record
from .bulk_insert_views import Append, Batch, execute, statements
from .faults import Faults, is_about_the_file
from .file_watch import FileWatch
from .journal import Journal
from .tails import as_batch

T = TypeVar("T")

# The longest that commits to a deleted file are acknowledged. A look at each commit would slow a lone one.
_WATCH_SECONDS = 0.1
# Beside a longer commit, the hand-over to the thread hardly counts.
_QUICK_SECONDS = 0.001
# After a longer one the journal rests, so that a slow disk holds the loop for under a tenth of the time.
_REST_FACTOR = 10


@dataclass(slots=True)
class _Write:
    change: Batch | Callable[[sqlite3.Connection], Any]
    done: asyncio.Future[Any]
    value: Any = None
    error: Exception | None = None


class Writer:
    def __init__(
        self, connection: sqlite3.Connection, journal: Journal, watch: FileWatch, faults: Faults
    ) -> None:
        self.committed = 0.0
        """When the last commit ended, by the monotonic clock."""
        self._connection, self._journal, self._watch, self._faults = connection, journal, watch, faults
        self._watched = -math.inf
        self._loop = asyncio.get_running_loop()
        self._waiting: queue.SimpleQueue[_Write | None] = queue.SimpleQueue()
        self._closed = False
        self._unsettled = 0  # While it is zero the thread is idle, and the loop may use the journal.
        self._vouched = -math.inf  # The last look at the file that a commit of samples has followed.
        self._rested = -math.inf
        self._borrower: str | None = None  # The plant whose commit was the last, if the loop made it.
        self._thread = threading.Thread(target=self._run, name="loopwarden-writer", daemon=True)
        self._thread.start()

    async def write(self, apply: Callable[[sqlite3.Connection], T]) -> T:
        """Apply a change whole or not at all, and return once it is on disk."""
        value: T = await self._submit(apply)
        return value

    async def insert(self, batch: Batch) -> None:
        """The same for rows, which share their statements with the others that wait."""
        await self._submit(batch)

    def append_at_once(self, append: Append, record: Record) -> bool:
        """Make one record durable before returning; or do nothing, and return False.

        It holds up the event loop, so it is done only if the thread has just found the disk working and has
        nothing to do, and if no other plant is near enough in time to share a commit with. The thread's time
        is no guide to the journal's, since it is mostly SQLite's work and the wait for the GIL.
        """
        began = time.monotonic()
        if self._unsettled or not self._rested <= began < self._vouched + _WATCH_SECONDS:
            return False
        crowded = self._borrower not in (append.plant, None) and began - self.committed < _QUICK_SECONDS
        if crowded or self._closed or self._faults.fatal is not None:
            return False
        if not self._journal.append(append, record):
            return False
        self.committed, self._borrower = time.monotonic(), append.plant
        if (took := self.committed - began) >= _QUICK_SECONDS:
            self._rested = self.committed + _REST_FACTOR * took
        return True

    async def close(self) -> None:
        """Finish the writes that wait, and empty the journal if the database takes it."""
        self._closed = True
        self._waiting.put(None)
        await asyncio.to_thread(self._thread.join)

    def _submit(self, change: Batch | Callable[[sqlite3.Connection], Any]) -> asyncio.Future[Any]:
        if self._closed:
            raise StorageError("the server is stopping")
        write = _Write(change, self._loop.create_future())
        self._unsettled += 1
        self._waiting.put(write)
        return write.done

    def _run(self) -> None:
        while True:
            taken = [self._waiting.get()]
            while not self._waiting.empty():
                taken.append(self._waiting.get_nowait())
            if group := [write for write in taken if write is not None]:
                if time.monotonic() - self._watched >= _WATCH_SECONDS:
                    self._look_at_the_file()
                self._commit(group)
                self._loop.call_soon_threadsafe(self._settle, group)
            if taken[-1] is None:
                if self._journal.tails:
                    self._look_at_the_file()
                    self._commit([])
                return

    def _look_at_the_file(self) -> None:
        self._watched = time.monotonic()
        with suppress(OSError):  # A disk that cannot answer this fails the commit too.
            if problem := self._watch.problem():
                self._faults.note_fatal(f"{problem} while the server ran; stop it, and restore a backup")

    def _commit(self, group: list[_Write]) -> None:
        if self._faults.fatal is not None:
            return _fail(group, self._faults.fatal)
        error = self._attempt(group)
        if error is None:
            return
        if self._journal.tails and not is_about_the_file(error):
            # Either may be what was refused, so the tails go by themselves first.
            if (error := self._attempt([])) is None:
                return self._commit(group)
            if not is_about_the_file(error):
                refusal = f"the database refuses the journal's samples ({error}); restore a backup"
                self._faults.note_fatal(refusal)
                return _fail(group, refusal)
        if len(group) > 1 and not is_about_the_file(error):
            # One plant's refused write must not fail the others. Halving finds it in a few commits.
            self._commit(group[: len(group) // 2])
            self._commit(group[len(group) // 2 :])
        elif isinstance(error, sqlite3.Error):
            _fail(group, self._faults.note(error, writing=True))
        else:
            group[0].error = error

    def _attempt(self, group: list[_Write]) -> Exception | None:
        """Commit the journal's tails and then the group, or nothing."""
        self._borrower = None
        try:
            self._transact(group)
        except Exception as error:
            with suppress(sqlite3.Error):
                self._connection.rollback()
            # A commit whose sync failed may be whole on disk, and would come back after a crash in place of
            # the journal's samples. Only a commit that surely writes, as one of samples does, replaces it.
            self._vouched = -math.inf
            return error
        self._journal.clear()
        if self._vouched < self._watched and any(map(_has_samples, group)):
            self._journal.prepare()
            self._vouched = self._watched
        self.committed = time.monotonic()
        return None

    def _transact(self, group: list[_Write]) -> None:
        db = self._connection
        batches = [write.change for write in group if isinstance(write.change, dict)]
        inserts = statements([as_batch(self._journal.tails), *batches])
        if len(inserts) == 1 and len(batches) == len(group):
            db.execute(*inserts[0])  # A statement on its own is a transaction.
            return
        db.execute("BEGIN IMMEDIATE")
        execute(db, inserts)
        for write in group:
            if not isinstance(write.change, dict):
                write.value = write.change(db)
        db.execute("COMMIT")

    def _settle(self, group: list[_Write]) -> None:
        self._unsettled -= len(group)
        for write in group:
            if write.done.cancelled():
                continue
            if write.error is not None:
                write.done.set_exception(write.error)
            else:
                write.done.set_result(write.value)


def _has_samples(write: _Write) -> bool:
    return isinstance(write.change, dict) and "appends" in write.change


def _fail(group: list[_Write], message: str) -> None:
    for write in group:
        write.error = StorageError(message)
