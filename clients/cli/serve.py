from pathlib import Path
from typing import Annotated

import typer


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port; 0 takes a free one.")] = 8000,
    data: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder that keeps plants, samples and results.")
    ] = Path("loopwarden-data"),
) -> None:
    """Run the service."""
    from ...service import server
    from .terminal import tell_preparing

    def announce(url: str) -> None:
        print(f"Loopwarden is ready at {url} (API: {url}/docs, data: {data})")

    server.serve(host, port, data, on_ready=announce, progress=tell_preparing)
