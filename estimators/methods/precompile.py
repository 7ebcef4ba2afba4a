"""Compiles the kernels ahead of their first use."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..kernels.compile import Locator, cache_folder
from ..plant.plant import build_plant
from .monitor import loop
from .registry import ESTIMATORS, create_estimator, parse_settings

_SLOWEST = "monitor"  # It takes about as long to compile as all the others together.


def warm_up(progress: Callable[[str], None] | None = None) -> None:
    """Compile every kernel, or load it from the cache. `progress` is told each estimator's name first."""
    tell = progress or (lambda kind: None)
    others = [kind for kind in ESTIMATORS if kind != _SLOWEST]
    with _compiling_elsewhere(others):
        tell(_SLOWEST)
        _exercise(_SLOWEST)
    for kind in others:
        tell(kind)
        _exercise(kind)


def _exercise(kind: str) -> None:
    """A method that cannot run on this tiny plant has an `example`: the keys of a plant file to put in."""
    model = {"A": [[0.5]], "B": [[1]], "C": [[1]], "Q": 1, "R": 1, "P0": 1}
    document = {"period": 1, "outputs": ["y"], "model": model, "estimator": {"kind": kind}}
    plant = build_plant(document | getattr(ESTIMATORS[kind], "example", {}), parse_settings)
    create_estimator(plant).run(y=[0, 0], k=[0, 2])


@contextmanager
def _compiling_elsewhere(kinds: list[str]) -> Iterator[None]:
    """While the cache is cold, let a second process fill it with these. If that fails, the caller does."""
    cold = cache_folder() and not any(Path(Locator(Path(loop.__file__)).get_cache_path()).glob("*.nbc"))
    if not (cold and sys.executable and (os.cpu_count() or 1) > 1):
        yield
        return
    command, none = [sys.executable, "-P", "-m", __name__, *kinds], subprocess.DEVNULL
    with subprocess.Popen(command, stdin=none, stdout=none, stderr=none) as process:
        try:
            yield
        except BaseException:
            process.kill()
            raise


if __name__ == "__main__":
    for name in sys.argv[1:]:
        _exercise(name)
