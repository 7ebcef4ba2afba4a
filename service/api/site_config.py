"""What the command line hands to the server, since the service imports no client."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from ..queries.plot_data import GroundTruth


class Demo(GroundTruth, Protocol):
    """Simulated plants whose attacks a viewer controls."""

    def attacks(self, may_see: Callable[[str], bool]) -> dict[str, Any]:
        """Each plant's attacks, and which of them are active."""

    def switch(self, plant_id: str, name: str, active: bool) -> dict[str, Any]:
        """Launch or stop an attack, and describe it."""


@dataclass(frozen=True, kw_only=True)
class Site:
    home: Path | None = None
    """The page at `/`."""
    docs: Path | None = None
    """The page at `/docs`."""
    folders: Mapping[str, Path] = field(default_factory=dict)
    """Served under `/static/`, by a prefix that is empty or ends in a slash."""
    replay_worker: str | None = None
    """The module that replays an uploaded log; `jobs/replays.py` says how it is run."""
    demo: Demo | None = None
