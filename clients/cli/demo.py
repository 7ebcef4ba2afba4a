from typing import Annotated

import typer

from .options import positive


def demo(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="The service's port.  [default: a free one]")
    ] = None,
    seconds: Annotated[
        float | None,
        typer.Option(metavar="N", callback=positive, help="Stop after N seconds.  [default: at Ctrl-C]"),
    ] = None,
) -> None:
    """Watch attacks on simulated plants being found and named."""
    from ..demo.run import run_demo
    from .terminal import tell_preparing

    run_demo(port or 0, seconds, progress=tell_preparing)
