"""How to reach a cluster's NATS servers. It imports nothing of the extra."""

import re
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from ...errors import StartupError

DEFAULT_NAME = "loopwarden"

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
_URL = re.compile(
    r"(?P<scheme>nats|tls)://(?:(?P<first>[^\s:@/]+)(?::(?P<second>[^\s@/]+))?@)?"
    r"(?P<host>[\w.-]+|\[[0-9a-f:.]+\])(?::(?P<port>\d{1,5}))?/?",
    re.ASCII | re.IGNORECASE,
)


class Login(NamedTuple):
    """A user's password, or without a user, a token."""

    user: str | None
    secret: str

    def __repr__(self) -> str:
        return f"Login({self.user!r}, ...)"


@dataclass(frozen=True, kw_only=True)
class NatsOptions:
    """Raises `StartupError`. Credentials in the URLs move to `login`, so any field may be shown."""

    urls: tuple[str, ...]
    name: str = DEFAULT_NAME
    """Begins the names of the streams and subjects, so that several clusters can share the servers."""
    login: Login | None = field(default=None, repr=False)
    creds: Path | None = None
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None

    def __post_init__(self) -> None:
        if not _NAME.fullmatch(self.name):
            raise StartupError(
                "--nats-name takes 1 to 64 letters, digits, '-' and '_', starting with a letter or digit; "
                "it begins NATS subjects, so it cannot hold a dot"
            )
        parsed = [_parse(url, number) for number, url in enumerate(self.urls or ("",), 1)]
        logins = {login for _, login in parsed if login} | ({self.login} if self.login else set())
        if len(logins) + (self.creds is not None) > 1:
            raise StartupError(
                "different credentials for NATS were given, in the URLs, the options or the environment; "
                "give one password, token or .creds file for all the servers"
            )
        if self.key is not None and self.cert is None:
            raise StartupError("--nats-key needs --nats-cert")
        object.__setattr__(self, "urls", tuple(dict.fromkeys(url for url, _ in parsed)))
        object.__setattr__(self, "login", next(iter(logins), None))

    def __str__(self) -> str:
        return f"{self.name} on {','.join(self.urls)}"

    @property
    def wants_tls(self) -> bool:
        """If so, it holds for every server."""
        return bool(self.ca or self.cert) or any(url.startswith("tls:") for url in self.urls)


def require_extra(module: str = "nats") -> None:
    if find_spec(module) is None:
        raise StartupError(
            "a cluster needs Loopwarden's extra `nats`, which is not installed; in the folder of "
            "Loopwarden's source, run `pip install '.[nats]'`"
        )


def _parse(url: str, number: int) -> tuple[str, Login | None]:
    match = _URL.fullmatch(url.strip())
    if match is None or not 0 < (port := int(match["port"] or 4222)) < 2**16:
        # Not quoted: there is no telling which part of a malformed URL is a password.
        raise StartupError(
            f"URL {number} of --nats is not of the form nats://HOST:PORT or tls://HOST:PORT; separate URLs "
            "with commas, and percent-encode any , / : @ or space in a password"
        )
    first, second = (part and unquote(part) for part in match.group("first", "second"))
    login = Login(first, second) if second else Login(None, first) if first else None
    return f"{match['scheme'].lower()}://{match['host']}:{port}", login
