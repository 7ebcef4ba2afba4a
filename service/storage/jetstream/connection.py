"""The connection to the NATS servers."""

import asyncio
import logging
import os
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import nats.errors
from nats.aio.client import Client

from ...errors import StartupError
from .credentials import credentials
from .options import NatsOptions
from .server_requirements import CheckedClient, UnsuitableServer
from .stream import Refusal

logger = logging.getLogger("loopwarden")

RETRY_FOR_SECONDS = 10.0
"""NATS may be starting beside this process."""

_CONNECT_SECONDS = 20
_RETRY_SECONDS = 0.25

# Set-up errors that show only when a stream is requested, by JetStream's error code.
_REFUSALS = {
    10005: "a new stream needs a cluster of three NATS servers, all up, with JetStream and room on disk",
    10039: "JetStream is off for this NATS user's account; set `jetstream: enabled` in the account",
}


class _NoAnswer(Exception):
    """A server that may yet come up."""


@asynccontextmanager
async def connected(options: NatsOptions) -> AsyncIterator[Client]:
    """Raises `StartupError`. Once connected, it reconnects for ever."""
    arguments = credentials(options)
    client = CheckedClient()
    client.cluster, urls = await _probe_servers(options, arguments)
    log = _ConnectionLog(client)
    try:
        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                await client.connect(
                    urls,
                    name=options.name,
                    error_cb=log.failed,
                    disconnected_cb=log.lost,
                    reconnected_cb=log.regained,
                    dont_randomize=True,
                    max_reconnect_attempts=-1,
                    reconnect_time_wait=1,
                    ping_interval=2,
                    max_outstanding_pings=2,
                    **arguments,
                )
        except TimeoutError:
            raise StartupError(f"the NATS servers at {','.join(urls)} have stopped answering") from None
        yield client
    except Refusal as refusal:
        if refusal.number not in _REFUSALS:
            raise
        raise StartupError(f"{_REFUSALS[refusal.number]} ({refusal})") from refusal
    finally:
        await _close(client)


async def _probe_servers(options: NatsOptions, arguments: dict[str, Any]) -> tuple[str, list[str]]:
    """Try every listed server. Returns their cluster's name, and the URLs with those that answered first."""

    async def outcome(url: str) -> str | Exception:
        try:
            return await _try(url, arguments)
        except (StartupError, _NoAnswer) as error:
            return error

    deadline = time.monotonic() + RETRY_FOR_SECONDS
    while True:
        found = dict(zip(options.urls, await asyncio.gather(*map(outcome, options.urls)), strict=True))
        for each in found.values():
            if isinstance(each, StartupError):
                raise each
        clusters = {url: each for url, each in found.items() if isinstance(each, str)}
        silent = {url: each for url, each in found.items() if url not in clusters}
        if len(set(clusters.values())) > 1:
            listed = ", ".join(f"{url} to {cluster!r}" for url, cluster in clusters.items())
            raise StartupError(f"the NATS servers belong to different clusters: {listed}")
        if clusters:
            for url, reason in silent.items():
                logger.warning("The NATS server at %s does not answer: %s", url, reason)
            return next(iter(clusters.values())), [*clusters, *silent]
        if time.monotonic() >= deadline:
            listed = "; ".join(f"{url}: {reason}" for url, reason in silent.items())
            raise StartupError(f"no NATS server answered within {RETRY_FOR_SECONDS:g} s ({listed})")
        await asyncio.sleep(_RETRY_SECONDS)


async def _try(url: str, arguments: dict[str, Any]) -> str:
    """Log in to one server, and return its cluster's name."""
    errors: list[Exception] = []

    async def note(error: Exception) -> None:
        errors.append(error)

    client = CheckedClient()
    try:
        once: dict[str, Any] = {"allow_reconnect": False, "max_reconnect_attempts": 1}
        await client.connect(url, error_cb=note, reconnect_time_wait=0, **once, **arguments)
        if client.is_connected and client.cluster is not None:
            return client.cluster
        errors.append(ConnectionResetError())
    except (nats.errors.Error, OSError, ValueError) as error:
        errors.append(error)
    finally:
        await _close(client)
    raise _explained(url, errors[0], greeted=client.cluster is not None, tls=client.uses_tls)


def _explained(url: str, error: Exception, greeted: bool, tls: bool) -> StartupError | _NoAnswer:
    server = f"the NATS server at {url}"
    if isinstance(error, UnsuitableServer):
        return StartupError(str(error))
    if isinstance(error, nats.errors.SecureConnWantedError):
        return StartupError(f"TLS was asked for, but {server} does not offer it; nothing was sent to it")
    if isinstance(error, ssl.SSLCertVerificationError):
        return StartupError(
            f"the certificate of {server} is not trusted: {error.verify_message.rstrip('.')}; it must name "
            "that host, and come from the authority in --nats-ca"
        )
    if isinstance(error, ssl.SSLError) or (greeted and tls and isinstance(error, ConnectionError)):
        return StartupError(
            f"{server} broke off TLS; it may want a client certificate that it trusts (--nats-cert)"
        )
    if "authorization violation" in (text := str(error).lower()) or "authentication expired" in text:
        return StartupError(
            f"{server} refused the login; check the user and password, the token or the .creds file"
        )
    if isinstance(error, TimeoutError):
        return _NoAnswer("no greeting in time")
    if isinstance(error, OSError):
        number = error.errno or 0
        return _NoAnswer(os.strerror(number) if number > 0 else error.strerror or "the connection failed")
    return _NoAnswer(str(error) if greeted else "what answers there is not NATS")


async def _close(client: Client) -> None:
    with suppress(OSError, nats.errors.Error):  # It tries to send what is waiting.
        await client.close()


class _ConnectionLog:
    """Logs disconnects and reconnects, and warns of each kind of error once until the next reconnect."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._warned: set[str] = set()

    async def lost(self) -> None:
        if not self._client.is_closed:
            logger.warning("Lost the connection to NATS; trying the servers until one answers")

    async def regained(self) -> None:
        self._warned.clear()
        url = self._client.connected_url
        logger.info("Connected to NATS again", extra={"server": url and url.netloc})

    async def failed(self, error: Exception) -> None:
        is_outage = isinstance(error, OSError | nats.errors.StaleConnectionError)
        kind = str(error).partition('"')[0]  # A subject follows, and inboxes are countless.
        if isinstance(error, nats.errors.SlowConsumerError):
            kind = "slow consumer"
        if kind in self._warned or (is_outage and not isinstance(error, ssl.SSLError)):
            logger.debug("NATS: %s", error)
        else:
            self._warned.add(kind)
            logger.warning("NATS: %s", error)
