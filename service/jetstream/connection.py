"""The connection to the NATS servers."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from nats.aio.client import Client

from ..nats_options import NatsOptions

logger = logging.getLogger("loopwarden")


@asynccontextmanager
async def connected(options: NatsOptions) -> AsyncIterator[Client]:
    """Raises `StartupError`. Once connected, it reconnects for ever."""

    async def on_error(error: Exception) -> None:
        logger.debug("NATS: %s", error)

    client = Client()
    await client.connect(
        list(options.urls),
        error_cb=on_error,
        max_reconnect_attempts=-1,
        reconnect_time_wait=1,
        ping_interval=2,
        max_outstanding_pings=2,
    )
    try:
        yield client
    finally:
        await client.close()
