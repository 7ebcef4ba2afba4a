from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ...service import limits
from ...service.storage.jetstream.options import NatsOptions
from ...service.storage.retention_policy import Policy, show_size
from . import retention_options
from .store_options import StoreLocation, with_store_location

_DEFAULT_SIZE = retention_options.UNLIMITED if Policy.size is None else show_size(Policy.size)


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


@with_store_location
def serve(
    *,
    host: Annotated[
        str, typer.Option(help="Where to listen. Beyond loopback, a token must exist.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port; 0 takes a free one.")] = 8000,
    location: StoreLocation,
    plants: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Load this folder's plant files, named by their ids.")
    ] = None,
    delivery: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Send alarms to this file's webhooks and syslog servers."),
    ] = None,
    tls_cert: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Serve HTTPS, with this PEM certificate chain.")
    ] = None,
    tls_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Its private key.  [default: in --tls-cert]")
    ] = None,
    first_token: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="If there has never been a token, write an admin's to this file."),
    ] = None,
    keep_days: Annotated[
        str, typer.Option(metavar="DAYS", help="Remove samples stored longer ago; or `unlimited`.")
    ] = str(Policy.days),
    keep_size: Annotated[
        str, typer.Option(metavar="SIZE", help="Remove the oldest samples beyond this; or `unlimited`.")
    ] = _DEFAULT_SIZE,
    keep_alarm_days: Annotated[
        str, typer.Option(metavar="DAYS", help="Remove closed alarms and events after this; or `unlimited`.")
    ] = str(Policy.alarm_days),
    max_plants: Annotated[int, typer.Option(min=1, help="Refuse to create more.")] = limits.PLANTS,
    max_connections: Annotated[
        int, typer.Option(min=1, help="Refuse more open connections, sockets included.")
    ] = limits.CONNECTIONS,
    log_level: Annotated[LogLevel, typer.Option(help="debug adds every request.")] = LogLevel.INFO,
    log_format: Annotated[LogFormat, typer.Option(help="Of the log, on standard error.")] = LogFormat.TEXT,
) -> None:
    """Run the service: on its own with a data folder, or with --nats as a node of a cluster."""
    if tls_key is not None and tls_cert is None:
        raise typer.BadParameter("it needs --tls-cert", param_hint="--tls-key")
    keep = Policy(
        days=retention_options.days(keep_days, "--keep-days"),
        size=retention_options.size(keep_size, "--keep-size"),
        alarm_days=retention_options.days(keep_alarm_days, "--keep-alarm-days"),
    )

    import logging

    from ...service.observability.log_setup import logging_to_stderr
    from ...service.server import run
    from ..dashboard import site
    from .terminal import tell_preparing

    logger, as_json = logging.getLogger("loopwarden"), log_format is LogFormat.JSON

    def announce(url: str) -> None:
        kind = "cluster" if isinstance(location, NatsOptions) else "data"
        if as_json:
            logger.info(f"Loopwarden is ready at {url}", extra={"url": url, kind: str(location)})
        else:
            print(f"Loopwarden is ready at {url} (API: {url}/docs, {kind}: {location})")

    def log_preparing(kind: str) -> None:
        logger.info("Preparing an estimator", extra={"kind": kind})

    options = run.Options(
        plants=plants,
        delivery=delivery,
        tls_cert=tls_cert,
        tls_key=tls_key,
        first_token=first_token,
        max_plants=max_plants,
        max_connections=max_connections,
        keep=keep,
        site=site(),
    )
    with logging_to_stderr(log_level, as_json):
        run.serve(
            host,
            port,
            location,
            announce,
            log_preparing if as_json else tell_preparing,
            options=options,
        )
