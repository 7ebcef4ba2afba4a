"""How kernels are compiled, and where the machine code is kept."""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Kernels work on preallocated arrays, so they go without reference counting (`_nrt`), which would cost
# more than the arithmetic of a small plant. A division by zero gives infinity, which the kernels notice.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def step(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def inlined_step(function: Function) -> Function:
    """A step that only calls other steps. Numba inlines its source, which saves compiling those twice."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def routine(function: Function) -> Function:
    """A step that is too large to copy into each place that calls it."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk, and runs without the GIL."""
    locators = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{Locator.__name__}"
    try:
        return cast(Function, numba.njit(cache=cache_folder() is not None, nogil=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = locators


@cache
def cache_folder() -> Path | None:
    """LOOPWARDEN_CACHE, or else the user's cache folder. None if it cannot be written."""
    try:
        if chosen := os.environ.get("LOOPWARDEN_CACHE"):
            folder = Path(chosen).absolute()
        else:
            base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
            folder = (Path(base) if base else Path.home() / ".cache") / "loopwarden"
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


def reachable_sources(source: Path) -> list[Path]:
    """A module and all that it imports from this project, directly or not. Such imports are all relative."""
    found, waiting = {source}, [source]
    while waiting:
        imported = _imported_by(waiting.pop()) - found
        found |= imported
        waiting += imported
    return sorted(found)


@cache
def _imported_by(source: Path) -> frozenset[Path]:
    files = []
    for dots, module, names in _RELATIVE_IMPORT.findall(source.read_text(encoding="utf-8")):
        base = source.parents[len(dots) - 1].joinpath(*module.split("."))
        for path in (base, *(base / name for name in re.findall(r"\w+", names))):  # A name may be a module.
            files += [path.with_suffix(".py"), path / "__init__.py"]
    return frozenset(file for file in files if file.is_file())


class Locator:
    """Tells Numba to cache a kernel under a hash of every source file that it can reach.

    Numba's own cache looks only at the file that defines a kernel, so it would go on using old machine
    code after a shared step changed.
    """

    def __init__(self, source: Path) -> None:
        content = b"".join(map(Path.read_bytes, reachable_sources(source))) + numba.__version__.encode()
        self._digest = hashlib.sha256(content).hexdigest()[:16]

    @classmethod
    def from_function(cls, function: object, source: str) -> "Locator":
        return cls(Path(source))

    def get_cache_path(self) -> str:
        return str(cast(Path, cache_folder()) / self._digest)

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_source_stamp(self) -> str:
        return self._digest

    def get_disambiguator(self) -> str:
        return "0"
