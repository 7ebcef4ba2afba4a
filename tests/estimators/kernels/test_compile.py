"""Which edits make a kernel compile again."""

import shutil
from pathlib import Path

import pytest

from loopwarden import estimators
from loopwarden.estimators.kernels.compile import Locator


@pytest.mark.parametrize(
    ("edited", "recompiles"),
    [
        ("methods/monitor/loop.py", True),
        ("methods/monitor/kinds.py", True),
        ("kernels/simd.py", True),  # Imported as a name, by a module that the loop imports.
        ("kernels/imm.py", True),
        ("kernels/compile.py", True),
        ("core/results.py", True),
        ("models/linear.py", True),
        ("methods/kalman.py", False),
        ("methods/filter_bank/bank.py", False),
        ("methods/registry.py", False),
        ("analysis/check.py", False),
        ("identification/__init__.py", False),
    ],
)
def test_the_monitor_is_compiled_again_only_after_an_edit_that_it_can_reach(tmp_path, edited, recompiles):
    source = Path(estimators.__file__).parent
    copy = shutil.copytree(source, tmp_path / "estimators", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / edited).write_bytes((source / edited).read_bytes() + b"# An edit.\n")
    before, after = (Locator(root / "methods/monitor/loop.py").get_source_stamp() for root in (source, copy))
    assert (before != after) == recompiles
