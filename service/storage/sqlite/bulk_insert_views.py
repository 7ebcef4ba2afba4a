"""The frequent writes, as rows that any number of plants put into one statement.

sqlite3 gives up the GIL for each statement, and getting it back from a busy event loop costs far more than
a row does. So each kind of write is a view, private to the writer's connection, whose trigger checks the
compare-and-set and changes the tables without coming back to Python.
"""

import sqlite3
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import chain
from typing import Literal, NamedTuple, get_args

from ..checksums import checksum
from ..interface import Record

View = Literal[
    "appends", "more_records", "new_snapshots", "new_feeds", "new_books", "new_alarms", "new_events", "cuts"
]
Row = tuple[object, ...]
Batch = dict[View, Sequence[Row]]

_STATEMENT_ROWS = 1024

_LOG = "(SELECT log FROM revisions WHERE plant = new.plant AND live)"

# Each view's columns, and what a row does.
_VIEWS: dict[View, tuple[str, str]] = {
    # One record of an append. The `first` clears what a failed append has staged. The one with the
    # append's `count` is its last, and makes them all part of the log.
    "appends": (
        "plant, revision, next_k, data_time, stored, first, count, checksum, k, seconds, sample, result",
        f"""
        SELECT raise(ABORT, 'the plant''s stored log has changed under this server') WHERE NOT EXISTS (
            SELECT 1 FROM revisions
            WHERE plant = new.plant AND live AND revision = new.revision AND next_k IS new.next_k);
        DELETE FROM records WHERE new.first AND log = {_LOG} AND k >= coalesce(new.next_k, 0);
        INSERT INTO records
        VALUES ({_LOG}, new.k, new.stored, new.seconds, new.checksum, new.sample, new.result);
        UPDATE revisions
        SET next_k = new.k + 1, samples = samples + new.count, data_time = coalesce(new.data_time, data_time)
        WHERE new.count AND plant = new.plant AND live;""",
    ),
    "new_snapshots": (
        "plant, last_k, snapshot",
        """
        INSERT OR REPLACE INTO snapshots
        SELECT log, new.last_k, samples, new.snapshot FROM revisions WHERE plant = new.plant AND live;""",
    ),
    "new_feeds": (
        "plant, revision, name, state",
        """
        SELECT raise(ABORT, 'the plant''s stored log has changed under this server') WHERE NOT EXISTS (
            SELECT 1 FROM revisions WHERE plant = new.plant AND live AND revision = new.revision);
        INSERT OR REPLACE INTO feeds VALUES (new.plant, new.name, new.state);""",
    ),
    "new_books": (
        "plant, version, book",
        """
        SELECT raise(ABORT, 'the plant''s stored alarms have changed under this server')
        WHERE new.version != 1 + coalesce((SELECT version FROM books WHERE plant = new.plant), 0);
        INSERT INTO books VALUES (new.plant, new.version, new.book)
        ON CONFLICT (plant) DO UPDATE SET version = new.version, book = new.book;""",
    ),
    "new_alarms": (
        "plant, changed, alarm, cause, state, active, raised, body",
        """
        INSERT INTO alarms (plant, alarm, cause, state, active, raised, changed, body)
        VALUES (new.plant, new.alarm, new.cause, new.state, new.active, new.raised, new.changed, new.body)
        ON CONFLICT (alarm) DO UPDATE SET
        cause = new.cause, state = new.state, active = new.active, changed = new.changed, body = new.body;""",
    ),
    "new_events": (
        "plant, stored, alarm, body",
        "INSERT INTO events VALUES (NULL, new.plant, new.alarm, new.stored, new.body);",
    ),
    "cuts": (
        "log, last_k",
        """
        DELETE FROM records WHERE log = new.log AND k <= new.last_k;
        UPDATE revisions SET expired = 1 WHERE log = new.log;""",
    ),
}

# The other records of an append whose check is in `appends`. A trigger for each would double their cost.
_MORE_RECORDS = """
    INSERT INTO records SELECT log, column4, column2, column5, column3, column6, column7
    FROM ({rows}) CROSS JOIN revisions ON plant = column1 AND live"""
_ORDER: tuple[View, ...] = get_args(View)


class Append(NamedTuple):
    """What the records of one append share."""

    plant: str
    revision: int
    next_k: int | None
    """Where the log must stand before them."""
    data_time: float | None
    stored: float


def create_views(db: sqlite3.Connection) -> None:
    for view, (columns, body) in _VIEWS.items():
        nulls = ", ".join(f"NULL AS {column}" for column in columns.split(", "))
        db.execute(f"CREATE TEMP VIEW {view} AS SELECT {nulls}")
        db.execute(f"CREATE TEMP TRIGGER on_{view} INSTEAD OF INSERT ON {view} BEGIN {body} END")


def append_row(append: Append, record: Record, first: bool = True, count: int = 1) -> Row:
    """A row of `appends`; by default the whole of an append of one record."""
    return *append, int(first), count, checksum(record), *record


def statements(batches: Sequence[Batch]) -> list[tuple[str, Sequence[object]]]:
    """The SQL and the parameters that apply all the batches."""
    found: list[tuple[str, Sequence[object]]] = []
    for view in _ORDER:
        rows = [row for batch in batches if view in batch for row in batch[view]]
        for start in range(0, len(rows), _STATEMENT_ROWS):
            found.append(_insert(view, rows[start : start + _STATEMENT_ROWS]))
    return found


def execute(db: sqlite3.Connection, prepared: Iterable[tuple[str, Sequence[object]]]) -> None:
    for sql, parameters in prepared:
        db.execute(sql, parameters)


def _insert(view: View, rows: Sequence[Row]) -> tuple[str, Sequence[object]]:
    width = len(rows[0])
    if len(rows) == 1:
        return _sql(view, width, 1), rows[0]
    # Padded to a power of two, so that few distinct statements are prepared.
    size = 1 << (len(rows) - 1).bit_length()
    return _sql(view, width, size), [*chain(*rows), *[0] * (width * (size - len(rows))), len(rows)]


@cache
def _sql(view: View, width: int, size: int) -> str:
    values = "VALUES " + ",".join([f"({','.join('?' * width)})"] * size)
    rows = values if size == 1 else f"SELECT * FROM ({values}) LIMIT ?"
    return _MORE_RECORDS.format(rows=rows) if view == "more_records" else f"INSERT INTO {view} {rows}"
