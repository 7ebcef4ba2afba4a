"""What is wrong with the database, for operators. The messages reach `/readyz`, so they hold no path."""

import logging
import sqlite3

logger = logging.getLogger("loopwarden")

_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_CAUSES = {
    sqlite3.SQLITE_FULL: "the disk is full",
    sqlite3.SQLITE_READONLY: "the data folder or a file in it is read-only",
    sqlite3.SQLITE_CANTOPEN: "a file in the data folder cannot be opened or created",
    sqlite3.SQLITE_IOERR: "the disk is failing, read-only, or at a limit or quota",
    sqlite3.SQLITE_BUSY: "another program holds a lock on it",
    **dict.fromkeys(_DAMAGE, "the file is damaged; restore a backup"),
}


class Faults:
    """The store's current faults. Any thread may record one."""

    def __init__(self) -> None:
        self.fatal: str | None = None
        """The file is broken or gone. Nothing more is written, since it might never be read again."""
        self.damage: str | None = None
        """A value is wrong or missing. The rest of the file is sound, and is still written."""
        self.transient: str | None = None
        """A write failed for a reason that can go away."""

    def note_fatal(self, message: str) -> None:
        if self.fatal is None:
            self.fatal = message
            logger.error("Nothing more is stored: %s", message)

    def note_damage(self, what: str, how: str = "fails its checksum") -> str:
        message = f"the database is damaged: {what} {how}; restore a backup"
        if self.damage is None:
            # It names no plant, since anyone may ask `/readyz`.
            self.damage = f"the database is damaged: something in it {how}; see the server's log"
            logger.error("Damage was found: %s", message)
        return message

    def note_loss(self, loss: str) -> None:
        """A log is intact, but lacks acknowledged samples. Restoring a backup would lose even more."""
        self.damage = "the journal is damaged, and samples are lost; see the server's log"
        logger.error("Damage was found: %s; send again from `next_k`, then restart the server", loss)

    def note(self, error: sqlite3.Error, writing: bool) -> str:
        message = f"the database could not be {'written' if writing else 'read'}: {explain(error)}"
        if _code(error) in _DAMAGE:
            self.note_fatal(message)
        elif writing and is_file_error(error):
            if self.transient is None:
                logger.error("The store takes no writes: %s", message)
            self.transient = message
        return message

    def note_recovery(self) -> None:
        if self.transient is not None:
            self.transient = None
            logger.warning("The store takes writes again")


def explain(error: sqlite3.Error) -> str:
    cause = _CAUSES.get(_code(error))
    return str(error) if cause is None else f"{cause} (SQLite: {error})"


def is_file_error(error: Exception) -> bool:
    """Whether the file or the disk failed. If not, one write was refused, and the others can be retried."""
    return _code(error) in _CAUSES


def _code(error: Exception) -> int:
    """The low byte of an extended code is the primary one."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
