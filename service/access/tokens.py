"""Tokens, and what a store of them must do. Only a token's hash is ever kept."""

import hashlib
import re
import secrets
from collections.abc import Collection, Hashable
from datetime import UTC, datetime
from typing import NamedTuple, Protocol

from ..errors import InvalidRequest, quote
from .callers import LOCAL, Caller, Role

# The prefix lets a log, or a scanner of repositories, recognise a token.
_PREFIX = "lwt_"
_SECRET = re.compile(_PREFIX + "[0-9a-f]{8,}")
_NAME = re.compile(r"\w[\w.@-]{0,63}")


class Token(NamedTuple):
    """Times are ISO 8601, UTC."""

    digest: str
    holder: Caller
    created: str
    revoked: str | None = None


class TokenStore(Protocol):
    """Shared by the servers and the `token` command. Any method but `version` may raise `StorageError`."""

    def version(self) -> Hashable:
        """Differs once the tokens have changed. Every request asks, so it must not wait."""

    async def tokens(self) -> list[Token]:
        """Every token, revoked ones too, oldest first."""

    async def add(self, token: Token) -> bool:
        """False, and no change, if a token of that name is in force."""

    async def revoke(self, name: str, when: str) -> bool:
        """False if no token of that name is in force."""


def new_secret() -> str:
    return _PREFIX + secrets.token_hex(32)


async def add_token(
    store: TokenStore, secret: str, name: str, role: Role, plants: Collection[str] = ()
) -> None:
    """Put a secret in force. Without `plants` it covers every plant."""
    if not _NAME.fullmatch(name) or _SECRET.search(name):
        raise InvalidRequest(
            "a token's name is 1 to 64 letters, digits, '.', '@', '-' and '_', starting with a letter or "
            f"digit; got {quote(redact(name))}"
        )
    if name == LOCAL.name:
        raise InvalidRequest(f"the name {name!r} stands for the callers of a server without tokens")
    if not await store.add(Token(digest(secret), Caller(name, role, frozenset(plants) or None), _now())):
        raise InvalidRequest(f"there is already a token named {name!r}; revoke it, or choose another name")


async def revoke_token(store: TokenStore, name: str) -> None:
    if not await store.revoke(name, _now()):
        raise InvalidRequest(
            f"no token named {quote(redact(name))} is in force; `loopwarden token list` shows the names"
        )


def digest(secret: str) -> str:
    # 256 random bits cannot be guessed, so a slow hash or a salt would add nothing.
    return hashlib.sha256(secret.encode()).hexdigest()


def redact(text: str) -> str:
    """The text without any token, or start of one."""
    return _SECRET.sub("[token]", text)


def _now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
