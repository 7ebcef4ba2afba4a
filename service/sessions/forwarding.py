"""What the API needs from a cluster, without importing one."""

from typing import Any, Protocol

from starlette.types import ASGIApp


class ClusterForwarder(Protocol):
    @property
    def node(self) -> str:
        """This node's name."""

    def gauges(self) -> list[tuple[str, str, float]]:
        """The name, meaning and value of each of the cluster's metrics."""

    def middleware(self, app: ASGIApp) -> ASGIApp:
        """Forwards each request that another node must answer."""

    async def call(self, method: str, path: str, body: bytes) -> Any:
        """Make a request of whichever node answers it, as an admin. A refusal is a `ServiceError`."""
