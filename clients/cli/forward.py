from pathlib import Path
from typing import Annotated

import typer

from . import options


def forward(
    log_file: Annotated[
        Path, typer.Argument(metavar="LOG", help="Suricata's eve.json, or Zeek's notice.log.")
    ],
    url: Annotated[
        str, typer.Option(metavar="SERVER", help="The server, or several: A,B.")
    ] = "http://127.0.0.1:8000",
    plant_id: Annotated[
        str | None,
        typer.Option("--id", metavar="ID", help="Only for this plant.  [default: all that have ids_rules]"),
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Send the whole file as it is now, and end.")] = False,
    token: options.Token = None,
    ca_file: options.CaFile = None,
) -> None:
    """Follow an IDS log as it grows, and send its alerts to a server."""
    import asyncio

    from ..client.connection import Connection
    from ..formatting import printable
    from ..ids.forwarding import Forwarder
    from .terminal import tell

    forwarder = Forwarder(Connection(url, 60, token, ca_file), plant_id, lambda line: tell(printable(line)))
    asyncio.run(forwarder.run(log_file, once))
