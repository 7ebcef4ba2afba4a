"""Prints the tables of docs/speed.md. The arguments choose among them; it exits 1 if a goal is missed."""

import os
import platform
import resource
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from loopwarden.estimators import warm_up

from ..public.markdown import table
from . import cluster, estimators, growth, service

_PARTS = {
    "estimators": lambda _: estimators.measure(),
    "service": service.measure,
    "growth": growth.measure,
    "cluster": cluster.measure,
}


def _ratio(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def main(chosen: list[str]) -> int:
    if unknown := set(chosen) - _PARTS.keys():
        sys.exit(f"expected any of {', '.join(_PARTS)}, got {', '.join(sorted(unknown))}")
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 4096), hard))
    warm_up()
    peers = ", ".join(f"{name} {version(name)}" for name in ("filterpy", "statsmodels", "fastapi", "uvicorn"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {peers}\n")
    missed = False
    # Not the system's temporary folder, which may be in memory.
    Path("build").mkdir(exist_ok=True)
    for name in chosen or _PARTS:
        with tempfile.TemporaryDirectory(dir="build") as folder:
            rows = _PARTS[name](Path(folder))
        missed |= not all(row.met for row in rows)
        cells = [(*row[:4], _ratio(row.ratio), row.goal + ", **missed**" * (not row.met)) for row in rows]
        print(table(("What", "Measured", "Beside", "Measured", "Ratio", "Goal"), cells), flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
