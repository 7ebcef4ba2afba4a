"""Starts `loopwarden serve` on a data folder, for the kill test."""

import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .kills import Start, Started


def embedded_server(folder: Path, *options: str) -> Start:
    """The data and the server's log go into `folder`."""

    @contextmanager
    def start() -> Iterator[Started]:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        command = [sys.executable, "-m", "loopwarden.clients.cli", "serve", "--port", str(port), *options]
        with (
            (folder / "server.log").open("a") as log,
            subprocess.Popen([*command, "--data", str(folder / "data")], stdout=log, stderr=log) as process,
        ):
            try:
                yield Started(f"http://127.0.0.1:{port}", lambda: process.poll() is None)
            finally:
                process.kill()

    return start
