"""Finds the real plant logs, which are not part of the repository."""

import os
from pathlib import Path

import pytest


def data_file(name: str, variable: str = "LOOPWARDEN_DATA") -> Path:
    """A file under the folder that the variable names. Without it the test is skipped, except in CI."""
    folder = os.environ.get(variable)
    if not folder:
        reason = f"set {variable} to the folder that holds {name}"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    path = Path(folder, name)
    if not path.is_file():
        pytest.fail(f"{variable} has no {name}")
    return path
