"""The `loopwarden` command, run as a user runs it."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

COMMAND = [sys.executable, "-m", "loopwarden.clients.cli"]


def loopwarden(*arguments: object, status: int = 0) -> subprocess.CompletedProcess[str]:
    """Run it to its end, and check its exit status and that it showed no traceback."""
    command = [*COMMAND, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=600)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


@contextmanager
def started(*arguments: object, **options) -> Iterator[subprocess.Popen[str]]:
    """Start it with its output piped, and kill it if it outlives the block."""
    command = [*COMMAND, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, encoding="utf-8", **(pipes | options)) as process:
        try:
            yield process
        finally:
            process.kill()
