"""How to reach a cluster's NATS servers. It imports nothing of the extra."""

from dataclasses import dataclass

DEFAULT_NAME = "loopwarden"


@dataclass(frozen=True, kw_only=True)
class NatsOptions:
    urls: tuple[str, ...]
    name: str = DEFAULT_NAME
    """Begins the names of the streams and subjects, so that several clusters can share the servers."""
