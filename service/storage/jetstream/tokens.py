"""A cluster's store of tokens."""

import asyncio
from collections.abc import AsyncIterator, Callable, Hashable
from contextlib import asynccontextmanager, suppress

import orjson

from ...access.callers import Caller, Role
from ...access.tokens import Token
from ...background import BackgroundTasks
from ...errors import StorageError
from .settings import Settings
from .stream import Conflict

POLL_SECONDS = 0.25

_KIND = "token"


async def until_known() -> None:
    """Wait until every node that can reach NATS has had several chances to copy a change."""
    await asyncio.sleep(4 * POLL_SECONDS)


class JetStreamTokens:
    """A `TokenStore`. All the tokens that have had one name are one setting, so only one can be in force."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._version = 0
        self._tokens: list[Token] | None = None
        self._copying = asyncio.Lock()

    @asynccontextmanager
    async def following(self, tasks: BackgroundTasks) -> AsyncIterator[None]:
        """Keep a copy current. While NATS does not answer, the copy stays in force and no request waits."""

        async def follow() -> None:
            while True:
                await asyncio.sleep(POLL_SECONDS)
                with suppress(StorageError):
                    await self._copy()

        await self._copy()
        async with tasks.running("copying the cluster's tokens", follow()):
            yield

    def version(self) -> Hashable:
        return self._version

    async def tokens(self) -> list[Token]:
        return await self._read() if self._tokens is None else self._tokens

    async def add(self, token: Token) -> bool:
        def add_to(named: list[Token]) -> list[Token]:
            is_taken = token.revoked is None and any(each.revoked is None for each in named)
            return named if is_taken or token.digest in {each.digest for each in named} else [*named, token]

        return await self._change(token.holder.name, add_to)

    async def revoke(self, name: str, when: str) -> bool:
        return await self._change(name, lambda named: [t._replace(revoked=t.revoked or when) for t in named])

    async def _change(self, name: str, change: Callable[[list[Token]], list[Token]]) -> bool:
        while True:
            stored = await self._settings.get(_KIND, name)
            before = _decode(stored.data) if stored else []
            with suppress(Conflict):
                if (after := change(before)) != before:
                    await self._settings.put(_KIND, name, _encode(after), stored.seq if stored else 0)
                # Also without a change: a node that lost the race for the first token must not start open.
                if self._tokens is not None:
                    await self._copy()
                return after != before

    async def _copy(self) -> None:
        async with self._copying:  # Or a slow reading could replace a later one.
            if (version := await self._settings.version(_KIND)) != self._version or self._tokens is None:
                self._tokens, self._version = await self._read(), version

    async def _read(self) -> list[Token]:
        found = [token for value in await self._settings.values(_KIND) for token in _decode(value)]
        return sorted(found, key=lambda token: token.created)


def _encode(tokens: list[Token]) -> bytes:
    return orjson.dumps([token._asdict() for token in tokens], default=sorted)


def _decode(value: bytes) -> list[Token]:
    def holder(name: str, role: str, plants: list[str] | None) -> Caller:
        return Caller(name, Role(role), None if plants is None else frozenset(plants))

    return [Token(**stored | {"holder": holder(**stored["holder"])}) for stored in orjson.loads(value)]
