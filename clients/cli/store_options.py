"""The options that say where a server's state is: in a data folder, or on a cluster's NATS servers."""

import inspect
import os
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from ...service.storage.jetstream.options import DEFAULT_NAME, Login, NatsOptions, require_extra
from .options import DEFAULT_DATA, DataFolder

NATS_VARIABLE = "LOOPWARDEN_NATS"

StoreLocation = Path | NatsOptions
Command = Callable[..., None]


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, envvar=f"{NATS_VARIABLE}_{name}".rstrip("_"), help=text)


def _cluster(
    context: typer.Context,
    nats: Annotated[str | None, _option("", "URL,URL", "The NATS servers of a cluster.")] = None,
    nats_name: Annotated[str, _option("NAME", "NAME", "The cluster's name on them.")] = DEFAULT_NAME,
    nats_user: Annotated[str | None, _option("USER", "NAME", "Log in to NATS as this user.")] = None,
    nats_password_file: Annotated[
        Path | None, _option("PASSWORD_FILE", "FILE", "Its password; or set LOOPWARDEN_NATS_PASSWORD.")
    ] = None,
    nats_token_file: Annotated[
        Path | None, _option("TOKEN_FILE", "FILE", "A NATS token; or set LOOPWARDEN_NATS_TOKEN.")
    ] = None,
    nats_creds: Annotated[Path | None, _option("CREDS", "FILE", "A NATS user's .creds file.")] = None,
    nats_ca: Annotated[
        Path | None, _option("CA", "FILE", "Require TLS of NATS, and trust this PEM certificate.")
    ] = None,
    nats_cert: Annotated[Path | None, _option("CERT", "FILE", "A PEM client certificate for NATS.")] = None,
    nats_key: Annotated[
        Path | None, _option("KEY", "FILE", "Its private key.  [default: in --nats-cert]")
    ] = None,
) -> NatsOptions | None:
    if nats is None:
        for name in context.params:
            if name.startswith("nats_") and is_on_command_line(context, name):
                raise typer.BadParameter("it needs --nats", param_hint=f"--{name.replace('_', '-')}")
        return None
    options = NatsOptions(
        urls=tuple(nats.split(",")),
        name=nats_name,
        login=_login(nats_user, _secret(nats_password_file, "PASSWORD"), _secret(nats_token_file, "TOKEN")),
        creds=nats_creds,
        ca=nats_ca,
        cert=nats_cert,
        key=nats_key,
    )
    require_extra()
    return options


def with_cluster(command: Command) -> Command:
    """Offer the NATS options in the place of the command's parameter `cluster`, which may get None."""
    return _with_option_group(command, "cluster", _cluster)


def with_store_location(command: Command) -> Command:
    """Offer `--data` and the NATS options in the place of the command's parameter `location`."""

    def choose(
        context: typer.Context, data: DataFolder = DEFAULT_DATA, cluster: NatsOptions | None = None
    ) -> StoreLocation:
        if cluster is not None and is_on_command_line(context, "data"):
            rival = "--nats" if is_on_command_line(context, "nats") else f"{NATS_VARIABLE}, which is set"
            raise typer.BadParameter(
                f"a cluster has no data folder, so it cannot go with {rival}", param_hint="--data"
            )
        return cluster or data

    return _with_option_group(command, "location", _with_option_group(choose, "cluster", _cluster))


def is_on_command_line(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


def _with_option_group(
    function: Callable[..., Any], name: str, make: Callable[..., Any]
) -> Callable[..., Any]:
    """Typer has no groups of options, so this splices the parameters of `make` into a signature."""
    own, added = inspect.signature(function).parameters, inspect.signature(make).parameters

    @wraps(function)
    def spliced(**values: Any) -> Any:
        values[name] = make(**{key: values[key] for key in added})
        return function(**{key: values[key] for key in own})

    offered = {
        each.name: each.replace(kind=each.KEYWORD_ONLY)
        for key, parameter in own.items()
        for each in (added.values() if key == name else [parameter])
    }
    spliced.__signature__ = inspect.Signature(list(offered.values()))  # type: ignore[attr-defined]
    spliced.__annotations__ = {key: each.annotation for key, each in offered.items()}
    return spliced


def _secret(file: Path | None, kind: str) -> str | None:
    if file is None:
        return os.environ.get(f"{NATS_VARIABLE}_{kind}") or None
    option = f"--nats-{kind.lower()}-file"
    try:
        lines = file.read_text(encoding="utf-8-sig").strip("\n").splitlines()
    except OSError as error:
        # The file's name is left out, in case the user typed the secret itself in its place.
        raise typer.BadParameter(f"cannot read the file: {error.strerror}", param_hint=option) from None
    except UnicodeError:
        lines = []
    if len(lines) != 1:
        raise typer.BadParameter(f"expected one line of text in {file}", param_hint=option)
    return lines[0]


def _login(user: str | None, password: str | None, token: str | None) -> Login | None:
    if token and (user or password):
        raise typer.BadParameter("give NATS a user and password, or a token, but not both")
    if bool(user) != bool(password):
        raise typer.BadParameter(
            f"--nats-user and a password, from --nats-password-file or {NATS_VARIABLE}_PASSWORD, go together"
        )
    secret = password or token
    return Login(user or None, secret) if secret else None
