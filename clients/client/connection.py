"""Reaches one server over HTTP and WebSocket, and turns every failure into a `ClientError`."""

import asyncio
import ipaddress
import os
import random
import ssl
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
CaFile = str | os.PathLike[str] | None


class Connection:
    def __init__(self, url: str, timeout: float, token: str | None, ca_file: CaFile) -> None:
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
        self._headers = _authorization(os.environ.get("LOOPWARDEN_TOKEN", "") if token is None else token)
        self._tls = (
            _trust(ca_file or os.environ.get("LOOPWARDEN_CA_FILE")) if base.scheme == "https" else None
        )
        self._http = httpx.AsyncClient(
            timeout=timeout, trust_env=not self._direct, headers=self._headers, verify=self._tls or True
        )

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
                additional_headers=self._headers,
                ssl=self._tls,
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
        if "CERTIFICATE_VERIFY_FAILED" in reason:  # httpx keeps only the text of the ssl module's error.
            advice = "name its authority's file with ca_file, --ca-file or LOOPWARDEN_CA_FILE"
            return ClientError(
                "untrusted", f"the certificate of {self._shown} was refused: {reason}; {advice}"
            )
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


def _authorization(token: str) -> dict[str, str]:
    token = token.strip()  # One read from a file ends in a line break.
    if not (token.isascii() and token.isprintable()):
        raise ClientError("invalid_request", "the token holds a character that no token has")
    return {"Authorization": f"Bearer {token}"} if token else {}


def _trust(ca_file: CaFile) -> ssl.SSLContext:
    """Trusts the authorities in the file, or else the system's, among which a plant's own usually is."""
    try:
        return ssl.create_default_context(cafile=ca_file or None)
    except OSError as error:
        reason = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise ClientError("invalid_request", f"cannot use the CA file {ca_file}: {reason}") from error


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
