"""The `loopwarden` command in the test's own process, which saves the seconds that its imports take."""

import io
import signal
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest.mock import patch

import pytest

from loopwarden.clients.cli import main


def invoked(*arguments: object, status: int = 0) -> subprocess.CompletedProcess[str]:
    """As `support.command.loopwarden`. What would be a traceback is raised."""
    command, out, err = ["loopwarden", *map(str, arguments)], io.StringIO(), io.StringIO()
    with (
        patch.object(sys, "argv", command),
        patch.object(signal, "signal"),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    done = subprocess.CompletedProcess(command, ended.value.code or 0, out.getvalue(), err.getvalue())
    assert done.returncode == status, done.stdout + done.stderr
    return done
