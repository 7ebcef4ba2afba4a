"""How recent a log's data is. Every store keeps it as `Revision.data_time`."""

import re
import time
from collections.abc import Sequence

from ..timestamps import FIRST_DATE
from .interface import Record

_NO_READING = re.compile(rb'"y":\[null(?:,null)*\]')


def data_time(records: Sequence[Record]) -> float | None:
    """The time of the last record with a reading: its own, or now if it has none or a later one.

    So neither a backlog nor a feed of missing readings passes for fresh data.
    """
    for record in reversed(records):
        if not _NO_READING.search(record.sample):
            if record.seconds is None or record.seconds < FIRST_DATE:
                return time.time()
            return min(record.seconds, time.time())
    return None
