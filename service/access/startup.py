"""What must hold before a server listens."""

import asyncio
import os
import ssl
from pathlib import Path
from typing import NoReturn

from ..errors import StartupError
from .callers import Role
from .tokens import TokenStore, add_token, new_secret


async def write_first_token(store: TokenStore, file: Path) -> bool:
    """Unless there has ever been a token, make an admin's and write it to a file that only its owner reads.

    A container's output is a log, so the token cannot be printed.
    """
    if await store.tokens():
        return False
    secret = new_secret()
    # The file comes first: a token whose secret was lost would lock everyone out.
    try:
        await asyncio.to_thread(_write_privately, file, secret)
    except OSError as error:
        raise StartupError(f"cannot write the first token to {file}: {error.strerror}") from error
    await add_token(store, secret, "admin", Role.ADMIN)
    return True


def _write_privately(file: Path, secret: str) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    if file.is_file() and not file.is_symlink():
        file.unlink()
    with open(file, "x", encoding="ascii", opener=lambda path, flags: os.open(path, flags, 0o600)) as out:
        print(secret, file=out, flush=True)
        os.fsync(out.fileno())


def tls_context(certificate: Path, key: Path | None) -> ssl.SSLContext:
    """TLS 1.2 or later. Without `key`, the certificate's file holds it too."""

    def refuse_password() -> NoReturn:
        raise StartupError(f"the TLS key in {key or certificate} is encrypted; give one without a password")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    files = f"{certificate}" if key is None else f"{certificate} and {key}"
    try:
        context.load_cert_chain(certificate, key, refuse_password)
    except ssl.SSLError as error:
        raise StartupError(f"expected a PEM certificate and its private key in {files}") from error
    except OSError as error:
        raise StartupError(f"cannot read {files}: {error.strerror}") from error
    return context
