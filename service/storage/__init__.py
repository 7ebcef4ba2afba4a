"""Where plants, samples and results are kept."""

from .interface import Record, Revision, Store
from .sqlite import SqliteStore

__all__ = ["Record", "Revision", "SqliteStore", "Store"]
