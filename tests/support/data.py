"""Finds the real plant logs, which are not part of the repository."""

import os
from pathlib import Path

import pytest


def data_file(name: str) -> Path:
    """A file under $LOOPWARDEN_DATA. Without that folder the test is skipped, except in CI."""
    folder = os.environ.get("LOOPWARDEN_DATA")
    if not folder:
        reason = f"set LOOPWARDEN_DATA to the folder that holds {name}"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    path = Path(folder, name)
    if not path.is_file():
        pytest.fail(f"LOOPWARDEN_DATA has no {name}")
    return path
