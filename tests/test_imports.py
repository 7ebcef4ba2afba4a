"""Rules on imports, besides their order, which import-linter holds."""

import ast
import subprocess
import sys
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = ("estimators", "service", "clients")
NETWORK = {"asyncio", "fastapi", "http", "httpx", "nats", "socket", "ssl", "starlette", "urllib", "uvicorn"}
OUTSIDE_WORLD = NETWORK | {"websockets", "sqlite3", "dbm", "shelve", "time", "datetime", "sched"}


def imports(layer: str) -> Iterator[tuple[Path, str, bool]]:
    """Each file of the layer, the full name of what it imports, and whether it does so relatively."""
    for path in sorted((ROOT / layer).rglob("*.py")):
        file = path.relative_to(ROOT)
        package = ".".join(("loopwarden", *file.parent.parts))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name, False) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from ((file, f"{module}.{alias.name}", node.level > 0) for alias in node.names)


def test_estimators_know_no_network_database_or_clock():
    assert [
        (file, name) for file, name, _ in imports("estimators") if name.split(".")[0] in OUTSIDE_WORLD
    ] == []


@pytest.mark.parametrize("layer", LAYERS)
def test_the_source_imports_itself_relatively(layer):
    own = ("loopwarden", *LAYERS)
    assert [
        file for file, name, relative in imports(layer) if not relative and name.split(".")[0] in own
    ] == []


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "loopwarden.clients.cli", "replay", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "scipy", "fastapi", "httpx", "websockets", "rich"}
