"""Gathers the commands, and turns what they raise into one line and an exit status."""

import io
import os
import re
import signal
import sys
from types import FrameType
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from .backup import backup
from .check import check
from .demo import demo
from .fit import fit
from .forward import forward
from .migrate import migrate
from .replay import replay
from .score import score
from .serve import serve
from .simulate import simulate
from .token import token


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """Hide the password in a URL that a usage error quotes as an unexpected argument."""
        try:
            return super().invoke(ctx)
        except Exception as error:
            if isinstance(message := vars(error).get("message"), str):
                vars(error)["message"] = re.sub(r"\b(nats|tls)://\S*@", r"\1://...@", message)
            raise


# Rich's help pages take longer to import than all the rest of `--help`.
app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (demo, serve, backup, migrate, fit, replay, forward, score, simulate, check):
    app.command()(command)
app.add_typer(token)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("loopwarden", version("loopwarden"))
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Physics-based attack detection and state estimation for networked control systems.

    New here? Run `loopwarden demo`.
    """


def main() -> None:
    # The matrices are small: BLAS threads would only spin, on cores that the service needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace", line_buffering=True)
    signal.signal(signal.SIGTERM, _terminate)
    try:
        app(prog_name="loopwarden")
    except Exception as error:
        from .failures import describe
        from .terminal import tell

        if (message := describe(error)) is None:
            raise
        tell(f"Error: {message}")
        sys.exit(1)


def _terminate(number: int, frame: FrameType | None) -> None:
    """Leave by an exception, so that half-written files are removed."""
    sys.exit(128 + number)
