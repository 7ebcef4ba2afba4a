"""What must hold before a server listens."""

import asyncio
import errno
import glob
import os
import ssl
import tempfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from ..errors import InvalidRequest, StartupError
from .callers import Role
from .tokens import TokenStore, add_token, digest, new_secret

_DRAFT = ".draft"


async def write_first_token(store: TokenStore, file: Path) -> bool:
    """Unless there has ever been a token, make an admin's and write it to a file that only its owner reads.

    A container's output is a log, so the token cannot be printed. Several nodes may race, for one file or
    for one each. The secret goes to a draft first, as a token whose secret was lost would lock everyone out,
    and the draft becomes the file only once the token is in force.
    """
    is_made = False
    try:
        if not await store.tokens():
            secret = new_secret()
            draft = await asyncio.to_thread(_write_draft, file, secret)
            try:
                await add_token(store, secret, "admin", Role.ADMIN)
            except InvalidRequest:  # Another node was first.
                draft.unlink(missing_ok=True)
            else:
                is_made = True
                await asyncio.to_thread(_publish, draft, file, secret)
    except OSError as error:
        raise StartupError(f"cannot write the first token to {file}: {error.strerror}") from error
    in_force = {token.digest for token in await store.tokens() if token.revoked is None}
    await asyncio.to_thread(_settle_drafts, file, in_force)
    return is_made


def _write_draft(file: Path, secret: str) -> Path:
    file.parent.mkdir(parents=True, exist_ok=True)
    if file.is_symlink() or (file.exists() and not file.is_file()):
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
    descriptor, name = tempfile.mkstemp(_DRAFT, f".{file.name}.", file.parent)
    with open(descriptor, "w", encoding="ascii") as out:
        print(secret, file=out, flush=True)
        os.fsync(out.fileno())
    return Path(name)


def _publish(draft: Path, file: Path, secret: str) -> None:
    try:
        draft.replace(file)
    except FileNotFoundError:  # Another node has renamed or deleted the draft.
        with suppress(FileNotFoundError):
            _write_draft(file, secret).replace(file)


def _settle_drafts(file: Path, in_force: Collection[str]) -> None:
    """Clean up after an interrupted start: publish a draft whose token is in force, and delete the others."""
    for draft in file.parent.glob(f".{glob.escape(file.name)}.*{_DRAFT}"):
        with suppress(OSError):
            if digest(draft.read_text(encoding="ascii", errors="replace").strip()) in in_force:
                draft.replace(file)
            else:
                draft.unlink()


def tls_context(certificate: Path, key: Path | None) -> ssl.SSLContext:
    """TLS 1.2 or later."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    load_certificate(context, certificate, key)
    return context


def load_certificate(context: ssl.SSLContext, certificate: Path, key: Path | None) -> None:
    """Without `key`, the certificate's file holds it too."""

    def refuse_password() -> NoReturn:
        raise StartupError(f"the TLS key in {key or certificate} is encrypted; give one without a password")

    files = f"{certificate}" if key is None else f"{certificate} and {key}"
    try:
        context.load_cert_chain(certificate, key, refuse_password)
    except ssl.SSLError as error:
        raise StartupError(f"expected a PEM certificate and its private key in {files}") from error
    except OSError as error:
        raise StartupError(f"cannot read {files}: {error.strerror}") from error
