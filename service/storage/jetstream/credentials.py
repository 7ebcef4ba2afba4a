"""What a client shows to the NATS servers, and whom it trusts. Files are read once, at the start."""

import base64
import re
import ssl
from pathlib import Path
from typing import Any

from ...access.startup import load_certificate
from ...errors import StartupError
from .options import NatsOptions, require_extra

_CREDS = re.compile(rb"BEGIN NATS USER JWT-+\s+([\w.=-]+)\s.*BEGIN USER NKEY SEED-+\s+(SU\w+)\s", re.DOTALL)


def credentials(options: NatsOptions) -> dict[str, Any]:
    """Arguments for `Client.connect`. They hold for every server, the discovered ones too."""
    found: dict[str, Any] = {"tls": _tls(options)} if options.wants_tls else {}
    if options.creds is not None:
        return found | _signing(options.creds)
    if options.login is not None:
        user, secret = options.login
        return found | ({"token": secret} if user is None else {"user": user, "password": secret})
    return found


def _tls(options: NatsOptions) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=options.ca)
    except ssl.SSLError as error:
        raise StartupError(f"expected a PEM certificate in {options.ca}") from error
    except OSError as error:
        raise StartupError(f"cannot read {options.ca}: {error.strerror}") from error
    if options.cert is not None:
        load_certificate(context, options.cert, options.key)
    return context


def _signing(file: Path) -> dict[str, Any]:
    """nats-py can read the file itself, but never returns from one that has no JWT."""
    require_extra("nkeys")
    import nkeys

    malformed = StartupError(f"expected a NATS user's JWT and seed in {file}, as `nsc` writes them")
    try:
        match = _CREDS.search(file.read_bytes())
    except OSError as error:
        raise StartupError(f"cannot read {file}: {error.strerror}") from error
    if match is None:
        raise malformed
    try:
        keys = nkeys.from_seed(bytearray(match[2]))
    except (nkeys.NkeysError, ValueError):
        raise malformed from None
    return {
        "user_jwt_cb": lambda: match[1],
        "signature_cb": lambda nonce: base64.b64encode(keys.sign(nonce.encode())),
    }
