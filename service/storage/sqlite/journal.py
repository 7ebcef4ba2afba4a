"""Holds lone samples durably until the database's next commit, which takes them all.

For one sample SQLite changes several pages, and makes two system calls for each. An entry here is one call.
"""

import logging
import sqlite3
import stat
import sys
from contextlib import suppress
from pathlib import Path

from ...errors import StartupError
from ..interface import Record
from .bulk_insert_views import Append, execute, statements
from .faults import Faults
from .journal_file import Entry, JournalFile, read_journal
from .opening import journal_of, sync
from .tails import Tail, as_batch, empty_tail, find_tails

logger = logging.getLogger("loopwarden")


class Journal:
    """For whoever may use the writer's connection; anyone may read `tails`. Raises `StartupError`."""

    def __init__(self, database: Path, connection: sqlite3.Connection, faults: Faults) -> None:
        self._database, self._path, self._connection = database, journal_of(database), connection
        self._file: JournalFile | None = None
        self._slot = 0
        # Elsewhere a synchronous write may stop at the drive's cache.
        self._wanted = sys.platform == "linux"
        tails, losses = find_tails(connection, read_journal(self._path))
        self.tails: dict[str, Tail] = tails
        """By plant. It only grows, and is replaced once the database has it: take it before a query."""
        for loss in losses:
            faults.note_loss(loss)
        if losses:
            self._set_aside()

    def append(self, append: Append, record: Record) -> bool:
        """Whether the record is now on disk. If not, it is for the database to take or to refuse."""
        plant, number, next_k, data_time, stored = append
        if self._file is None or next_k is None:
            return False
        try:
            tail = self.tails.get(plant) or empty_tail(self._connection, plant)
        except sqlite3.Error:
            return False
        if tail is None or tail.revision != number or not tail.next_k == next_k <= record.k:
            return False
        entry = Entry(tail.log, next_k, stored, data_time, record)
        if not self._file.write(self._slot, entry):
            return False
        self._slot += 1
        tail.add(entry)
        self.tails[plant] = tail
        return True

    def clear(self) -> None:
        """The database has committed the tails."""
        self.tails, self._slot = {}, 0

    def prepare(self) -> None:
        """Just after `clear`: see to it that there is a file, and that it is not one of an earlier run."""
        if self._file is not None and self._file.is_in_place():
            return
        self.close()
        if self._wanted:
            try:
                self._file = JournalFile(self._path, stat.S_IMODE(self._database.stat().st_mode))
            except OSError as error:
                self._wanted = False
                self.close()
                logger.warning("Lone samples are slower until a restart, with no journal: %s", error.strerror)

    def close(self) -> None:
        """The file stays only if the database lacks something of it."""
        if self._file is not None:
            self._file.close()
            self._file = None
        if not self.tails:
            with suppress(OSError):
                self._path.unlink()

    def _set_aside(self) -> None:
        """Before any new sample, which the entries behind a lost one would seem to follow."""
        with self._connection as db:
            db.execute("BEGIN IMMEDIATE")
            execute(db, statements([as_batch(self.tails)]))
        self.clear()
        try:
            self._path.replace(self._path.with_name(f"{self._path.name}.damaged"))
            sync(self._path.parent)
        except OSError as error:
            raise StartupError(f"cannot rename the damaged journal {self._path}: {error.strerror}") from error
