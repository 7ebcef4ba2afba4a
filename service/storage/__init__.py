"""Where plants, samples and results are kept."""

from .alarm_interface import AlarmRow, AlarmStore, AlarmWrite, EventRow, Numbered, Selection
from .interface import Record, Revision, Store, Usage
from .sqlite.opening import check_format
from .sqlite.store import SqliteStore

__all__ = [
    "AlarmRow",
    "AlarmStore",
    "AlarmWrite",
    "EventRow",
    "Numbered",
    "Record",
    "Revision",
    "Selection",
    "SqliteStore",
    "Store",
    "Usage",
    "check_format",
]
