"""One line of the table."""

from typing import NamedTuple


class Row(NamedTuple):
    what: str
    ours: str
    peer: str
    theirs: str
    ratio: float
    goal: str
    met: bool
