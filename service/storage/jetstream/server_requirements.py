"""Keeps a client off the NATS servers that cannot hold a cluster's data safely."""

import re
from typing import Any

import nats.errors
from nats.aio.client import Client

_OLDEST = (2, 11)
"""Brought compare-and-set over a wildcard, and direct gets in batches. Older ones ignore both requests."""

_PAYLOAD_BYTES = 2**20


class UnsuitableServer(nats.errors.Error):
    """As one of nats-py's own errors, it sends a reconnecting client on to the next server."""

    def __init__(self, reason: str) -> None:
        self._reason = reason

    def __str__(self) -> str:
        return self._reason


class CheckedClient(Client):
    """It overrides two private methods, as the public callbacks come too late for either purpose."""

    cluster: str | None = None
    """The name of the NATS cluster. Once it is known, the servers of any other are refused."""

    @property
    def uses_tls(self) -> bool:
        return bool(self._server_info.get("tls_required") or "tls" in self.options)

    def _connect_command(self) -> bytes:
        """Runs after each server's greeting, before credentials or waiting writes are sent to it."""
        if fault := _fault(self._server_info, self.cluster):
            assert self._current_server is not None
            raise UnsuitableServer(f"the NATS server at {self._current_server.uri.netloc} {fault}")
        self.cluster = self._server_info["cluster"]
        return super()._connect_command()

    async def _process_err(self, err_msg: str) -> None:
        """nats-py would close for good when a server drops it, as when its user is briefly withdrawn."""
        error = nats.errors.Error("nats: " + err_msg.strip("'"))
        await self._error_cb(error)
        if "permissions violation" not in err_msg.lower():
            await self._process_op_err(error)


def _fault(info: dict[str, Any], cluster: str | None) -> str | None:
    version = re.match(r"(\d+)\.(\d+)[\w.-]*", str(info.get("version")))
    if version is None or (int(version[1]), int(version[2])) < _OLDEST:
        return (
            f"is of version {version[0] if version else 'unknown'}, which cannot keep two nodes from writing "
            f"to one plant; Loopwarden needs {_OLDEST[0]}.{_OLDEST[1]} or later"
        )
    if not info.get("jetstream"):
        return "has JetStream off; add a `jetstream` block to its configuration"
    if not info.get("cluster"):
        return "is not part of a cluster; Loopwarden keeps three copies, so it needs three servers"
    if cluster not in (None, info["cluster"]):
        return f"belongs to the NATS cluster {info['cluster']!r}, and the others to {cluster!r}"
    if (payload := info.get("max_payload", 0)) < _PAYLOAD_BYTES:
        return f"has a max_payload of {payload:,} bytes; Loopwarden needs 1 MiB, which is the default"
    return None
