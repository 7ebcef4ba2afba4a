"""The embedded store of tokens."""

import asyncio
import sqlite3
from collections.abc import Callable, Hashable
from contextlib import closing
from pathlib import Path
from typing import TypeVar

import orjson

from ..errors import StorageError
from .callers import Caller, Role
from .tokens import Token

T = TypeVar("T")

TOKENS_NAME = "tokens.db"

_FORMAT = 1
_TABLES = (
    """CREATE TABLE tokens (
        digest TEXT NOT NULL UNIQUE,
        name TEXT NOT NULL,
        role TEXT NOT NULL,
        plants BLOB NOT NULL,  -- a JSON list, or null for every plant
        created TEXT NOT NULL,
        revoked TEXT
    )""",
    "CREATE UNIQUE INDEX names_in_force ON tokens (name) WHERE revoked IS NULL",
    f"PRAGMA user_version = {_FORMAT}",
)


class TokenFile:
    """A `TokenStore` in a data folder.

    It is a SQLite file of its own, so that the command writes it while a server holds the folder, and
    the server learns of a change from the file's time stamp.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / TOKENS_NAME

    def version(self) -> Hashable:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns

    async def tokens(self) -> list[Token]:
        def read(db: sqlite3.Connection) -> list[Token]:
            if self._is_new(db):
                return []
            rows = db.execute("SELECT * FROM tokens ORDER BY rowid")
            return [
                Token(digest, Caller(name, Role(role), _scope(plants)), created, revoked)
                for digest, name, role, plants, created, revoked in rows
            ]

        return await self._use(read) if await asyncio.to_thread(self._path.exists) else []

    async def add(self, token: Token) -> bool:
        holder = token.holder
        plants = orjson.dumps(None if holder.plants is None else sorted(holder.plants))
        row = (token.digest, holder.name, holder.role.value, plants, token.created, token.revoked)
        await asyncio.to_thread(self._path.parent.mkdir, parents=True, exist_ok=True)
        return await self._change("INSERT OR IGNORE INTO tokens VALUES (?, ?, ?, ?, ?, ?)", *row)

    async def revoke(self, name: str, when: str) -> bool:
        return await asyncio.to_thread(self._path.exists) and await self._change(
            "UPDATE tokens SET revoked = ? WHERE name = ? AND revoked IS NULL", when, name
        )

    async def _change(self, sql: str, *parameters: object) -> bool:
        def write(db: sqlite3.Connection) -> bool:
            db.execute("BEGIN IMMEDIATE")
            if self._is_new(db):
                for statement in _TABLES:
                    db.execute(statement)
            changed = db.execute(sql, parameters).rowcount
            db.execute("COMMIT")
            return changed > 0

        return await self._use(write)

    async def _use(self, work: Callable[[sqlite3.Connection], T]) -> T:
        def run() -> T:
            with closing(sqlite3.connect(self._path, isolation_level=None)) as db:
                return work(db)

        try:
            return await asyncio.to_thread(run)
        except (sqlite3.Error, ValueError) as error:
            raise StorageError(f"cannot use the tokens in {self._path}: {error}") from error

    def _is_new(self, db: sqlite3.Connection) -> bool:
        (found,) = db.execute("PRAGMA user_version").fetchone()
        if found > _FORMAT:
            raise StorageError(f"{self._path} was written by a newer Loopwarden; upgrade this one")
        return bool(found == 0)


def _scope(stored: bytes) -> frozenset[str] | None:
    plants = orjson.loads(stored)
    return None if plants is None else frozenset(plants)
