"""The first compilation. One small kernel stands for all, as they share their decorator."""

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from loopwarden import estimators
from loopwarden.service.server import progress_ticker

COMPILE = """
import numpy as np
from loopwarden.estimators.core import sample_validation
assert sample_validation.__file__.startswith("{install}")
validator, k = sample_validation.SampleValidator(0, 1, False), np.zeros(2, np.int64)
validator.check_values(validator.to_lines([1.0, 2.0], None, None, None, None, 5), 5, k, np.zeros((2, 1)))
print(k)
"""


@pytest.mark.parametrize("can_cache", [True, False])
def test_compiling_writes_nothing_to_the_install_folder(tmp_path, can_cache):
    install, cache = tmp_path / "install", tmp_path / "cache"
    source = Path(estimators.__file__).parent
    shutil.copytree(
        source, install / "loopwarden" / "estimators", ignore=shutil.ignore_patterns("__pycache__")
    )
    (install / "loopwarden" / "__init__.py").touch()
    if not can_cache:
        cache.touch()
    before = set(install.rglob("*"))
    settings = {"PYTHONPATH": str(install), "LOOPWARDEN_CACHE": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", COMPILE.format(install=install)]
    assert subprocess.check_output(command, env=os.environ | settings, text=True, timeout=300) == "[5 6]\n"
    assert set(install.rglob("*")) == before
    assert any(cache.rglob("*.nbc")) == can_cache


def test_a_long_wait_is_reported_again_and_again(monkeypatch):
    monkeypatch.setattr(progress_ticker, "_EVERY_SECONDS", 0.01)
    reminded = threading.Semaphore(0)
    with progress_ticker.repeating(reminded.release, first=0):
        assert all(reminded.acquire(timeout=60) for _ in range(3))
