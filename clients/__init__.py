"""The Python client of a Loopwarden server."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .client import AsyncClient, Client, ClientError

__all__ = ["AsyncClient", "Client", "ClientError"]


def __getattr__(name: str) -> object:
    # The command line lives in this package too, and its --help should not wait for httpx.
    if name in __all__:
        from . import client

        return getattr(client, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
