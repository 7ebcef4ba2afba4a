"""Reaches a server, or whichever node of a cluster works."""

import asyncio
import random
import re
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import quote

from .address import Address, CaFile, Socket, was_never_sent
from .errors import ClientError, is_retryable

Json = dict[str, Any]
Urls = str | Sequence[str]

_SEPARATOR = re.compile(r",(?![^/@]*@)")  # A comma in a password separates nothing.


class Connection:
    """Stays with one address until it fails, and then takes the next in turn."""

    def __init__(self, url: Urls, timeout: float, token: str | None, ca_file: CaFile) -> None:
        urls = [each.strip() for each in (_SEPARATOR.split(url) if isinstance(url, str) else url)]
        if not urls:
            raise ClientError("invalid_request", "expected at least one URL, got none")
        self._addresses = [Address(each, timeout, token, ca_file, probing=len(urls) > 1) for each in urls]
        """The one in use comes first."""
        self._failures: dict[Address, ClientError] = {}
        """Each address's latest failure, since a socket last worked."""

    async def close(self) -> None:
        for address in self._addresses:
            await address.close()

    async def request(
        self, method: str, path: str, body: bytes | None = None, *, repeatable: bool = False, **query: Any
    ) -> Any:
        """Try each address once. If it may have been applied, only a GET or `repeatable` is resent."""
        parameters = {name: value for name, value in query.items() if value is not None}
        repeatable = repeatable or method == "GET"
        failures: dict[Address, ClientError] = {}
        while address := next((each for each in self._addresses if each not in failures), None):
            is_sent = False
            try:
                if not repeatable:
                    await address.require_alive()
                is_sent = True
                return await address.request(method, path, body, parameters)
            except ClientError as error:
                if len(self._addresses) == 1 or not _is_the_address_s_fault(error):
                    raise
                failures[address] = error
                self._leave(address, error)
                if is_sent and not repeatable and not was_never_sent(error):
                    doubt = "the request may have been applied, so it was not sent again"
                    raise ClientError(error.code, f"{_account(failures)}; {doubt}") from error
        # Report the most informative failure: a node's error, then silence, then a refused certificate.
        telling = min(failures.values(), key=lambda e: (not is_retryable(e), e.code == "unreachable"))
        raise ClientError(telling.code, _account(failures)) from telling

    @asynccontextmanager
    async def socket(self, path: str, max_queue: int | None) -> AsyncIterator[Socket]:
        """A socket at the address in use. If it fails, the next one is opened at the next address."""
        address, socket = self._addresses[0], None
        try:
            async with address.socket(path, max_queue) as socket:
                yield socket
        except ClientError as error:
            if len(self._addresses) == 1 or not _is_the_address_s_fault(error):
                raise
            if socket is not None and socket.has_worked:
                self._failures.clear()
            self._leave(address, error)
            raise ClientError(error.code, _account(self._failures)) from error

    def _leave(self, address: Address, error: ClientError) -> None:
        self._failures[address] = error
        self._addresses = [*(each for each in self._addresses if each is not address), address]


def _is_the_address_s_fault(error: ClientError) -> bool:
    return is_retryable(error) or error.code == "untrusted"


def _account(failures: dict[Address, ClientError]) -> str:
    return "; ".join(
        error.message if address.shown in error.message else f"{address.shown}: {error}"
        for address, error in failures.items()
    )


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
    # Dots are escaped as well, so that no id can be read as the path segment `..`.
    if not plant_id or "/" in plant_id:
        raise ClientError("invalid_request", f"a plant id cannot be empty or hold a '/', got {plant_id!r}")
    return "/v1/plants/" + quote(plant_id, safe="").replace(".", "%2E") + tail
