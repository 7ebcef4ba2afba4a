"""An open database: its folder's lock, its writer, its readers and its health."""

import asyncio
import queue
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from ...errors import StartupError, StorageError
from ..checksums import unseal
from .bulk_insert_views import create_views
from .faults import Faults, explain
from .file_watch import FileWatch
from .folder_lock import lock_folder
from .old_journal import upgrade_folder
from .opening import check_format, connect, leave_reserve, open_for_writing
from .schema import DATABASE_NAME
from .writer import Writer

_READERS = 2
_PROBE_SECONDS = 1
# After a failure the probe writes this much, since one free page would not be enough for samples.
_PROBE_BYTES = 256 * 1024


class Database:
    """Create it in the event loop that will use it; raises `StartupError`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.faults = Faults()
        self._idle: queue.SimpleQueue[sqlite3.Connection] = queue.SimpleQueue()
        self._probed = 0.0
        self._probing = asyncio.Lock()
        path = folder / DATABASE_NAME
        check_format(folder)
        with ExitStack() as stack:
            stack.enter_context(lock_folder(folder))
            after_connections = stack.enter_context(ExitStack())
            connection = stack.enter_context(closing(open_for_writing(path)))
            after_connections.callback(leave_reserve, path)
            try:
                watch = after_connections.enter_context(closing(FileWatch(path)))
                create_views(connection)
                for _ in range(_READERS):
                    reader = stack.enter_context(closing(connect(path)))
                    # The first read opens the log's files, which a later one might not be allowed to.
                    reader.execute("SELECT 1 FROM revisions LIMIT 1").fetchall()
                    self._idle.put(reader)
                upgrade_folder(folder, connection, self.faults)
            except sqlite3.Error as error:
                raise StartupError(f"cannot open the database {path}: {explain(error)}") from error
            self._resources = stack.pop_all()
        self.writer = Writer(connection, watch, self.faults)
        self._readers = ThreadPoolExecutor(_READERS, thread_name_prefix="loopwarden-reader")

    async def close(self) -> None:
        await asyncio.to_thread(self._readers.shutdown)
        await self.writer.close()
        await asyncio.to_thread(self._resources.close)  # Closing checkpoints the write-ahead log.

    async def query(self, sql: str, *parameters: object, convert: Callable[[Any], Any] = tuple) -> list[Any]:
        """Run a query in a reader thread, and there pass each row through `convert`."""

        def run() -> list[Any]:
            connection = self._idle.get()
            try:
                rows = connection.execute(sql, parameters).fetchall()
            finally:
                self._idle.put(connection)
            return list(map(convert, rows))

        try:
            return await asyncio.get_running_loop().run_in_executor(self._readers, run)
        except sqlite3.Error as error:
            raise StorageError(self.faults.note(error, writing=False)) from error

    def unsealed(self, sealed: object, what: str) -> bytes:
        if (value := unseal(sealed)) is None:
            raise StorageError(self.faults.note_damage(what))
        return value

    async def check(self) -> None:
        """However often it is called, it writes at most once a second, and not while others succeed."""
        async with self._probing:
            failing = self.faults.transient is not None
            known = self._probed if failing else max(self._probed, self.writer.committed)
            if time.monotonic() - known >= _PROBE_SECONDS:
                await self._probe(_PROBE_BYTES if failing or not known else 8)
        if fault := self.faults.fatal or self.faults.damage or self.faults.transient:
            raise StorageError(fault)

    async def _probe(self, size: int) -> None:
        sql = "INSERT OR REPLACE INTO probe VALUES (1, randomblob(?))"
        with suppress(StorageError):  # The writer has noted it.
            await self.writer.write(lambda db: db.execute(sql, (size,)).rowcount)
            if size == _PROBE_BYTES:
                self.faults.note_recovery()
        self._probed = time.monotonic()
