"""A server's view of the tokens, kept current while it runs."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Hashable, Iterator
from contextlib import asynccontextmanager, contextmanager

from ..background import BackgroundTasks
from ..errors import StorageError, Unauthorized
from .callers import LOCAL, Caller
from .tokens import TokenStore, digest

logger = logging.getLogger("loopwarden")

_RELOAD_SECONDS = 0.5


class Keyring:
    """Tells who holds a secret.

    Tokens are required from the moment that one exists. Revoking or losing the last one does not open
    the server again.
    """

    def __init__(self, store: TokenStore) -> None:
        self.required = False
        self._store = store
        self._holders: dict[str, Caller] = {}
        self._version: Hashable = None
        self._unreadable = False
        self._loading = asyncio.Lock()
        self._open: dict[Callable[[], None], str | None] = {}

    @property
    def is_empty(self) -> bool:
        """Whether no token is in force."""
        return not self._holders

    @asynccontextmanager
    async def following(self, tasks: BackgroundTasks) -> AsyncIterator[None]:
        """Read the tokens, and go on reading them, so that a revocation also reaches idle sockets."""

        async def follow() -> None:
            while True:
                await asyncio.sleep(_RELOAD_SECONDS)
                async with self._loading:
                    await self._reload()

        await self._load()
        async with tasks.running("reloading tokens", follow()):
            yield

    async def refresh(self) -> None:
        """Catch up with the store, if it has changed."""
        if self._store.version() != self._version:
            async with self._loading:
                if self._store.version() != self._version:
                    await self._reload()

    def identify(self, secret: str | None) -> Caller:
        if not self.required:
            return LOCAL
        if secret is None:
            raise Unauthorized("this server needs a token; send it as `Authorization: Bearer TOKEN`")
        if (holder := self._holders.get(digest(secret))) is None:
            raise Unauthorized("the token is unknown, or has been revoked")
        return holder

    @contextmanager
    def while_valid(self, secret: str | None, end: Callable[[], None]) -> Iterator[None]:
        """Call `end`, once, if `identify` stops accepting this secret."""
        self._open[end] = None if secret is None else digest(secret)
        try:
            yield
        finally:
            self._open.pop(end, None)

    async def _load(self) -> None:
        version = self._store.version()
        try:
            tokens = await self._store.tokens()
        finally:
            self._version = version
        self._holders = {token.digest: token.holder for token in tokens if token.revoked is None}
        self.required |= bool(tokens)

    async def _reload(self) -> None:
        before = self._holders
        try:
            await self._load()
        except (StorageError, OSError) as error:
            # Keep the tokens last read. The unreadable store may hold a first token, so require one.
            self.required = True
            if not self._unreadable:
                logger.error("The tokens could not be read again: %s", error)
            self._unreadable = True
        else:
            self._unreadable = False
        for key in before.keys() ^ self._holders.keys():
            holder, change = (before[key], "revoked") if key in before else (self._holders[key], "created")
            logger.info("Token %s", change, extra={"caller": holder.name, "role": holder.role.value})
        if self.required:
            for end in [end for end, held in self._open.items() if held not in self._holders]:
                del self._open[end]
                end()
