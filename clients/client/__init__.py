"""The Python client, for asyncio and blocking code. It imports nothing of the server."""

from .asynchronous import AsyncClient
from .blocking import Client
from .errors import ClientError

__all__ = ["AsyncClient", "Client", "ClientError"]
