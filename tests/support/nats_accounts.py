"""An operator, an account and its user, as `nsc` would make them."""

import base64
import hashlib
import json

import nkeys

_UNLIMITED = dict.fromkeys(("subs", "data", "payload"), -1)


def _keys(name: str, prefix: int) -> tuple[bytes, nkeys.KeyPair]:
    seed = nkeys.encode_seed(hashlib.sha256(name.encode()).digest(), prefix)
    return seed, nkeys.from_seed(seed)


def _jwt(issuer: nkeys.KeyPair, subject: nkeys.KeyPair, **claims: object) -> str:
    def encoded(value: bytes) -> str:
        return base64.urlsafe_b64encode(value).decode().rstrip("=")

    body = {
        "iss": issuer.public_key.decode(),
        "sub": subject.public_key.decode(),
        "nats": {"version": 2, **claims},
    }
    text = ".".join(
        encoded(json.dumps(part).encode()) for part in ({"typ": "JWT", "alg": "ed25519-nkey"}, body)
    )
    return f"{text}.{encoded(issuer.sign(text.encode()))}"


def operator_mode() -> tuple[str, str]:
    """The servers' settings, and the text of a .creds file that they accept."""
    _, operator = _keys("operator", nkeys.PREFIX_BYTE_OPERATOR)
    _, system = _keys("system", nkeys.PREFIX_BYTE_ACCOUNT)
    _, account = _keys("account", nkeys.PREFIX_BYTE_ACCOUNT)
    seed, user = _keys("user", nkeys.PREFIX_BYTE_USER)
    limits = _UNLIMITED | {"conn": -1}
    accounts = {
        keys.public_key.decode(): _jwt(operator, keys, type="account", limits=limits | more)
        for keys, more in ((system, {}), (account, {"disk_storage": -1, "streams": -1}))
    }
    settings = f"""
        operator: "{_jwt(operator, operator, type="operator")}"
        system_account: {system.public_key.decode()}
        resolver: MEMORY
        resolver_preload: {json.dumps(accounts)}
    """
    blocks = {
        "NATS USER JWT": _jwt(account, user, type="user", **_UNLIMITED),
        "USER NKEY SEED": seed.decode(),
    }
    return settings, "\n".join(f"-----BEGIN {k}-----\n{v}\n------END {k}------\n" for k, v in blocks.items())
