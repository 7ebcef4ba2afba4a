"""The truth behind the latest steps, and the state after each, so that a killed demo can go on."""

import sqlite3
import threading
from pathlib import Path
from typing import Any

import orjson

KEPT_STEPS = 36_000  # of each plant: an hour


class TruthLog:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._connection: sqlite3.Connection | None = None

    def add(self, plant: str, k: int, truth: dict[str, Any], state: dict[str, Any]) -> None:
        row = (plant, k, orjson.dumps(truth), orjson.dumps(state))
        self._run("INSERT OR REPLACE INTO steps VALUES (?, ?, ?, ?)", *row)
        if k % 100 == 0:
            self._run("DELETE FROM steps WHERE plant = ? AND k < ?", plant, k - KEPT_STEPS)

    def truths(self, plant: str, from_k: int, to_k: int) -> dict[int, bytes]:
        query = "SELECT k, truth FROM steps WHERE plant = ? AND k BETWEEN ? AND ?"
        return dict(self._run(query, plant, from_k, to_k))

    def state(self, plant: str, k: int) -> dict[str, Any] | None:
        rows = self._run("SELECT state FROM steps WHERE plant = ? AND k = ?", plant, k)
        return orjson.loads(rows[0][0]) if rows else None

    def close(self) -> None:
        with self._lock:
            if self._connection is not None:
                self._connection.close()

    def _run(self, statement: str, *values: object) -> list[Any]:
        with self._lock:
            # Opened late: by then the server has made the folder, and holds its lock.
            if self._connection is None:
                path = self._folder / "demo.db"
                self._connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
                self._connection.executescript(
                    "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                    "CREATE TABLE IF NOT EXISTS steps (plant, k, truth, state, PRIMARY KEY (plant, k))"
                )
            return self._connection.execute(statement, values).fetchall()
