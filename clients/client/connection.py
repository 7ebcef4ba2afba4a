"""Reaches one server over HTTP and WebSocket, and turns every failure into a `ClientError`."""

import asyncio
import ipaddress
import random
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import quote

import httpx
import orjson
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, WebSocketException

from .errors import ClientError, from_reply, is_retryable

Json = dict[str, Any]


class Connection:
    def __init__(self, url: str, timeout: float) -> None:
        try:
            base = httpx.URL(url)
        except httpx.InvalidURL:
            base = httpx.URL()
        if base.scheme not in ("http", "https") or not base.host or (base.port or 0) > 65535:
            raise ClientError("invalid_request", f"expected a URL such as http://127.0.0.1:8000, got {url!r}")
        self._base = str(base).rstrip("/")
        self._shown = str(base.copy_with(userinfo=b"")).rstrip("/")
        self._timeout = timeout
        # A proxy from the environment cannot reach this machine's loopback.
        self._direct = _is_loopback(base.host)
        self._http = httpx.AsyncClient(timeout=timeout, trust_env=not self._direct)

    async def close(self) -> None:
        await self._http.aclose()

    async def request(self, method: str, path: str, body: bytes | None = None, **query: Any) -> Any:
        parameters = {name: value for name, value in query.items() if value is not None}
        try:
            reply = await self._http.request(method, self._base + path, content=body, params=parameters)
        except httpx.RequestError as error:
            raise self._unreachable(error) from error
        if reply.status_code == httpx.codes.NO_CONTENT:
            return None
        try:
            document = orjson.loads(reply.content)
            if reply.is_success:
                return document
            refusal = from_reply(document["error"])
        except (ValueError, KeyError, TypeError):
            # A reverse proxy answers for a server that is down.
            code = "unreachable" if reply.status_code in (502, 503, 504) else "unexpected_reply"
            refusal = ClientError(
                code, f"{self._shown} answered HTTP {reply.status_code}, but not as a Loopwarden server does"
            )
        raise refusal

    @asynccontextmanager
    async def socket(self, path: str, max_queue: int | None) -> AsyncIterator["Socket"]:
        try:
            opened = await connect(
                "ws" + self._base.removeprefix("http") + path,
                proxy=None if self._direct else True,
                compression=None,
                open_timeout=self._timeout,
                close_timeout=1,
                max_size=None,
                max_queue=max_queue,
            )
        except (OSError, EOFError, WebSocketException) as error:
            raise self._unreachable(error) from error
        try:
            yield Socket(opened)
        except ConnectionClosed as error:
            raise self._unreachable(error) from error
        finally:
            await opened.close()

    def _unreachable(self, cause: Exception) -> ClientError:
        reason = str(cause) or type(cause).__name__
        return ClientError("unreachable", f"no answer from a Loopwarden server at {self._shown}: {reason}")


class Socket:
    def __init__(self, opened: ClientConnection) -> None:
        self._opened = opened

    async def send(self, message: bytes) -> None:
        try:
            await self._opened.send(message, text=True)
        except ConnectionClosed:
            # `receive` reports the close, after the answers that came before it.
            return

    async def receive(self) -> Any:
        """The next message; an error message is raised."""
        message = orjson.loads(await self._opened.recv(decode=False))
        if isinstance(message, dict) and "error" in message:
            raise from_reply(message["error"])
        return message


class Retries:
    """Waits longer after each failure in a row, and gives up once they have lasted `patience` seconds."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self.reset()

    def reset(self) -> None:
        self._since: float | None = None
        self._delay = 0.05

    async def pause_or_raise(self, error: ClientError) -> None:
        if self._since is None:
            self._since = time.monotonic()
        if not is_retryable(error) or time.monotonic() - self._since >= self._patience:
            raise error
        # Jitter keeps a fleet of clients from returning to a restarted server all at once.
        await asyncio.sleep(self._delay * random.uniform(0.5, 1))
        self._delay = min(2 * self._delay, 1.0)


def plant_path(plant_id: str, tail: str = "") -> str:
    # Dots are escaped as well, so that no id can be read as a step up in the path.
    if not plant_id or "/" in plant_id:
        raise ClientError("invalid_request", f"a plant id cannot be empty or hold a '/', got {plant_id!r}")
    return "/v1/plants/" + quote(plant_id, safe="").replace(".", "%2E") + tail


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
