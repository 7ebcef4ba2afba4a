from pathlib import Path
from typing import Annotated

import typer

from .options import positive


def demo(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="The service's port.  [default: 8000, or a free one]")
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Keep its data here, and go on from it.  [default: a temporary one]"
        ),
    ] = None,
    browser: Annotated[bool, typer.Option(help="From a terminal, open the dashboard.")] = True,
    seconds: Annotated[
        float | None,
        typer.Option(metavar="N", callback=positive, help="Stop after N seconds.  [default: at Ctrl-C]"),
    ] = None,
) -> None:
    """Watch attacks on simulated plants being found and named."""
    from ..demo.run import run_demo
    from .terminal import tell_preparing

    run_demo(port, data, seconds, browser, progress=tell_preparing)
