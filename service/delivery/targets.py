"""Reads the file of delivery targets. A URL or a header may be a secret, so no message repeats a value."""

import base64
import os
import re
import ssl
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Protocol

import httpx
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ...estimators.errors import DocumentError
from ...estimators.parsing.yaml_json import parse_document
from ..alarms.state import EventType
from ..errors import StartupError
from .syslog import Syslog
from .webhook import Webhook

_SYSLOG_PORTS = {"udp": 514, "tcp": 514, "tls": 6514}
_SHORTEST_KEY = 16
_WEBHOOK_KEYS = {"secret", "secret_env", "secret_file", "headers"}


class Sender(Protocol):
    batch: int
    """The most events that one `send` takes."""

    async def send(self, events: Sequence[bytes]) -> None:
        """Return once the receiver has them all. Else raise `Undelivered`."""

    async def close(self) -> None: ...


@dataclass(frozen=True)
class Target:
    name: str
    sender: Sender
    plants: list[str] | None
    events: list[EventType] | None

    def wants(self, event: dict[str, Any]) -> bool:
        if event["type"] in ("recurred", "ended") and event["alarm"]["state"] == "shelved":
            return False
        return (self.plants is None or event["plant"] in self.plants) and (
            self.events is None or event["type"] in self.events
        )


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$")
    url: str
    plants: list[str] | None = Field(None, min_length=1)
    events: list[EventType] | None = Field(None, min_length=1)
    ca_file: Path | None = None
    secret: str | None = None
    secret_env: str | None = None
    secret_file: Path | None = None
    headers: dict[
        Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$")],
        Annotated[str, Field(pattern=r"^[!-~]([ -~]*[!-~])?$")],
    ] = {}
    framing: Literal["octets", "lines"] = "octets"


class _File(BaseModel):
    model_config = ConfigDict(extra="forbid")

    targets: list[_Entry]


class _Unusable(Exception):
    pass


def read_targets(path: Path) -> list[Target]:
    """Raises `StartupError`."""
    targets: dict[str, Target] = {}
    for entry in _entries(path):
        try:
            if entry.name in targets:
                raise _Unusable("two targets have this name")
            targets[entry.name] = Target(entry.name, _sender(entry, path.parent), entry.plants, entry.events)
        except _Unusable as error:
            raise StartupError(f"{path}, target {entry.name!r}: {error}") from None
    return list(targets.values())


def _entries(path: Path) -> list[_Entry]:
    try:
        return _File.model_validate(parse_document(path.read_bytes())).targets
    except OSError as error:
        reason = f"it cannot be read: {error.strerror}"
    except DocumentError as error:
        place = re.search(r"line \d+", str(error))
        reason = "it is not valid YAML or JSON" + (f" ({place[0]})" if place else "")
    except ValidationError as error:
        reason = "; ".join(
            f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}"
            if fault["loc"]
            else "expected a list under `targets`"
            for fault in error.errors()[:5]
        )
    raise StartupError(f"{path}: {reason}")


def _sender(entry: _Entry, folder: Path) -> Sender:
    try:
        url = httpx.URL(entry.url)
    except (httpx.InvalidURL, ValueError):
        url = httpx.URL()
    if (
        url.scheme not in ("http", "https", *_SYSLOG_PORTS)
        or not url.host
        or not 0 <= (url.port or 0) <= 65535
    ):
        raise _Unusable(
            "url: expected http:// or https:// for a webhook, or udp://, tcp:// or tls:// for syslog"
        )
    if url.userinfo:
        raise _Unusable("url: give a user name and password as an Authorization header, under `headers`")
    is_syslog, encrypted = url.scheme in _SYSLOG_PORTS, url.scheme in ("https", "tls")
    foreign = _WEBHOOK_KEYS.copy() if is_syslog else set()
    foreign |= {"framing"} if url.scheme not in ("tcp", "tls") else set()
    foreign |= set() if encrypted else {"ca_file"}
    if misplaced := sorted(foreign & entry.model_fields_set):
        raise _Unusable(f"{misplaced[0]}: it does not apply to {url.scheme}://")
    tls = _trust(entry.ca_file and folder / entry.ca_file) if encrypted else None
    if is_syslog:
        framing = None if url.scheme == "udp" else entry.framing
        return Syslog(url.host, url.port or _SYSLOG_PORTS[url.scheme], framing, tls)
    return Webhook(url, _key(entry, folder), entry.headers, tls)


def _trust(ca_file: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError:
        raise _Unusable(f"ca_file: {ca_file} is not a readable file of PEM certificates") from None


def _key(entry: _Entry, folder: Path) -> bytes:
    if [entry.secret, entry.secret_env, entry.secret_file].count(None) != 2:
        raise _Unusable("a webhook is signed, so it needs exactly one of secret, secret_env and secret_file")
    secret = os.fsencode(entry.secret or "")
    if entry.secret_env is not None:
        if entry.secret_env not in os.environ:
            raise _Unusable("secret_env: no environment variable has this name")
        secret = os.fsencode(os.environ[entry.secret_env])
    elif entry.secret_file is not None:
        try:
            secret = (folder / entry.secret_file).read_bytes()
        except OSError as error:
            raise _Unusable(f"secret_file: it cannot be read: {error.strerror}") from None
    try:
        key = base64.b64decode(secret.strip().removeprefix(b"whsec_"), validate=True)
    except ValueError:
        key = b""
    if len(key) < _SHORTEST_KEY:
        raise _Unusable(
            f"the secret must be at least {_SHORTEST_KEY} bytes in base64; "
            "`openssl rand -base64 32` makes one"
        )
    return key
