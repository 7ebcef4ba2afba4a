"""Reaches one server over HTTP and WebSocket, and turns every failure into a `ClientError`."""

import asyncio
import ipaddress
import math
import os
import re
import ssl
import time
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager
from typing import Any, TypeVar

import httpx
import orjson
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, WebSocketException

from .errors import ClientError, from_reply

T = TypeVar("T")
CaFile = str | os.PathLike[str] | None

_QUIET_SECONDS = 2
"""A server that was heard this recently is taken to be alive."""
_PROBE_SECONDS = 3
_PROBES = 2
"""A single probe can time out merely because the caller has blocked the event loop."""
_NOT_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)


class Address:
    """A frozen server accepts connections and never answers, and a healthy one may take long over an answer.

    With `probing`, /healthz tells them apart while anything waits, so that only the frozen one is given up.
    """

    def __init__(self, url: str, timeout: float, token: str | None, ca_file: CaFile, probing: bool) -> None:
        try:
            base = httpx.URL(url)
        except httpx.InvalidURL:
            base = httpx.URL()
        if base.scheme not in ("http", "https") or not base.host or (base.port or 0) > 65535:
            got = re.sub(r"^(\w+://)?.*@", r"\1", url, flags=re.DOTALL)
            raise ClientError("invalid_request", f"expected a URL such as http://127.0.0.1:8000, got {got!r}")
        self._base = str(base).rstrip("/")
        self.shown = str(base.copy_with(userinfo=b"")).rstrip("/")
        self._timeout = timeout
        # A proxy from the environment cannot reach this machine's loopback.
        self._direct = _is_loopback(base.host)
        self._headers = _authorization(os.environ.get("LOOPWARDEN_TOKEN", "") if token is None else token)
        self._tls = (
            _trust(ca_file or os.environ.get("LOOPWARDEN_CA_FILE")) if base.scheme == "https" else None
        )
        self._http = self._pool(timeout)
        # A pool of its own, so that a probe never queues behind slow requests.
        self._probes = self._pool(_PROBE_SECONDS) if probing else None
        self._probe: asyncio.Task[Exception | None] | None = None
        self._heard = -math.inf

    async def close(self) -> None:
        if self._probe is not None:
            self._probe.cancel()
            await asyncio.wait([self._probe])
        if self._probes is not None:
            await self._probes.aclose()
        await self._http.aclose()

    async def require_alive(self) -> None:
        """Raise unless the server has just been heard, or answers now. All who ask share one probe."""
        if self._probes is None or time.monotonic() - self._heard < _QUIET_SECONDS:
            return
        if self._probe is None or self._probe.done():
            self._probe = asyncio.create_task(self._ask(self._probes))
        if (cause := await asyncio.shield(self._probe)) is not None:
            raise self._unreachable(cause) from cause

    async def request(self, method: str, path: str, body: bytes | None, parameters: dict[str, Any]) -> Any:
        try:
            reply = await self._unless_silent(
                self._http.request(method, self._base + path, content=body, params=parameters)
            )
        except httpx.RequestError as error:
            raise self._unreachable(error) from error
        self._heard = time.monotonic()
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
                code, f"{self.shown} answered HTTP {reply.status_code}, but not as a Loopwarden server does"
            )
        raise refusal

    @asynccontextmanager
    async def socket(self, path: str, max_queue: int | None) -> AsyncIterator["Socket"]:
        try:
            opening = connect(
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
            opened = await self._unless_silent(opening)
        except (OSError, EOFError, WebSocketException) as error:
            raise self._unreachable(error) from error
        # Pings would not do: they queue behind the messages that either side has yet to read.
        silence = asyncio.create_task(self._silence())
        silence.add_done_callback(lambda _: None if silence.cancelled() else opened.transport.abort())
        try:
            yield Socket(opened)
        except ConnectionClosed as error:
            raise (silence.result() if silence.done() else self._unreachable(error)) from error
        finally:
            try:
                await opened.close()
            finally:
                silence.cancel()

    def _pool(self, timeout: float) -> httpx.AsyncClient:
        return httpx.AsyncClient(
            timeout=timeout, trust_env=not self._direct, headers=self._headers, verify=self._tls or True
        )

    async def _ask(self, probes: httpx.AsyncClient) -> Exception | None:
        """Why the server does not answer, if it does not. Any status is a sign of life."""
        cause = None
        for _ in range(_PROBES):
            try:
                await probes.get(self._base + "/healthz")
            except httpx.RequestError as error:
                cause = error
            else:
                self._heard = time.monotonic()
                return None
        return cause

    async def _silence(self) -> ClientError:
        """Returns once the server has gone silent."""
        if self._probes is None:
            await asyncio.Future()
        while True:
            await asyncio.sleep(_QUIET_SECONDS)
            try:
                await self.require_alive()
            except ClientError as error:
                # A server that stops refuses new connections, while it still answers on the old ones.
                if isinstance(error.__cause__, httpx.TimeoutException):
                    return error

    async def _unless_silent(self, work: Awaitable[T]) -> T:
        if self._probes is None:
            return await work
        answer, silence = asyncio.ensure_future(work), asyncio.create_task(self._silence())
        try:
            await asyncio.wait([answer, silence], return_when=asyncio.FIRST_COMPLETED)
            if answer.done():
                return answer.result()
            # The probe's exception is not chained: it would make the request look as if never sent.
            raise ClientError("unreachable", silence.result().message)
        finally:
            answer.cancel()
            silence.cancel()
            await asyncio.gather(answer, silence, return_exceptions=True)

    def _unreachable(self, cause: Exception) -> ClientError:
        reason = str(cause) or type(cause).__name__
        if "CERTIFICATE_VERIFY_FAILED" in reason:  # httpx keeps only the text of the ssl module's error.
            advice = "name its authority's file with ca_file, --ca-file or LOOPWARDEN_CA_FILE"
            return ClientError(
                "untrusted", f"the certificate of {self.shown} was refused: {reason}; {advice}"
            )
        return ClientError("unreachable", f"no answer from a Loopwarden server at {self.shown}: {reason}")


def was_never_sent(error: ClientError) -> bool:
    return isinstance(error.__cause__, _NOT_SENT)


class Socket:
    def __init__(self, opened: ClientConnection) -> None:
        self._opened = opened
        self.has_worked = False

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
        self.has_worked = True
        return message


def _authorization(token: str) -> dict[str, str]:
    token = token.strip()  # One read from a file ends in a line break.
    if not (token.isascii() and token.isprintable()):
        raise ClientError("invalid_request", "the token holds a character that no token has")
    return {"Authorization": f"Bearer {token}"} if token else {}


def _trust(ca_file: CaFile) -> ssl.SSLContext:
    """Trusts the authorities in the file, or else the system's, which usually include a site's own."""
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
