"""The paths of the server's alarm routes."""

from typing import Any

from .connection import Connection
from .errors import ClientError
from .streaming import Batches


def alarm_path(alarm_id: str, action: str = "") -> str:
    if not (isinstance(alarm_id, str) and alarm_id.isascii() and alarm_id.isalnum()):
        raise ClientError("invalid_request", f"expected the `id` of an alarm, got {alarm_id!r}")
    return f"/v1/alarms/{alarm_id}{action}"


async def alarm_pages(connection: Connection, **filters: Any) -> Batches:
    before = None
    while True:
        page = await connection.request("GET", "/v1/alarms", None, before=before, **filters)
        yield page["alarms"]
        if (before := page["next_before"]) is None:
            return
