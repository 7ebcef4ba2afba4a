"""Why a delivery failed, in words that hold no part of a URL or a header."""

import asyncio
import os
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import httpx

TIMEOUT_SECONDS = 10


class Undelivered(Exception):
    """The message is fit for the log."""


@asynccontextmanager
async def attempt() -> AsyncIterator[None]:
    """Bound one delivery in time, and turn the network's errors into `Undelivered`."""
    try:
        async with asyncio.timeout(TIMEOUT_SECONDS):
            yield
    except TimeoutError:
        raise Undelivered(f"no answer within {TIMEOUT_SECONDS} s") from None
    except (OSError, UnicodeError, httpx.HTTPError) as error:
        raise Undelivered(_reason(error)) from None


def _reason(error: BaseException) -> str:
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ssl.SSLError):
            return f"TLS failed ({cause.reason})"
        if isinstance(cause, socket.gaierror):
            return "its host name is not known"
        if isinstance(cause, OSError) and cause.errno:
            return os.strerror(cause.errno)
        cause = cause.__cause__ or cause.__context__
    return f"the connection failed ({type(error).__name__})"
