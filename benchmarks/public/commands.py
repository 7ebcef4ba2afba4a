"""The `loopwarden` command, run as a user runs it. It scores the baselines too."""

import json
import shlex
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

Score = dict[str, Any]


class CommandFailed(RuntimeError):
    pass


def loopwarden(*arguments: object) -> str:
    words = [str(argument) for argument in arguments]
    command = [sys.executable, "-m", "loopwarden.clients.cli", *words]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    if done.returncode:
        raise CommandFailed(f"loopwarden {shlex.join(words)}\n{done.stderr.rstrip()}")
    return done.stdout


def score(results: Path, labels: Path) -> Score:
    return json.loads(loopwarden("score", results, labels, "--json"))


def write_alarms(path: Path, alarms: Iterable[object], times: Iterable[str] | None = None) -> Path:
    """Another detector's alarms, in the columns that `score` needs."""
    flags = [int(bool(alarm)) for alarm in alarms]
    rows = [
        f"{k},{t},{flag}" for k, (t, flag) in enumerate(zip(times or [""] * len(flags), flags, strict=True))
    ]
    path.write_text("\n".join(["k,t,alarm", *rows, ""]), encoding="utf-8")
    return path
