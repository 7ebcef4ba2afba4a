"""`loopwarden serve` and `loopwarden token` as a user runs them, on a free loopback port."""

import asyncio
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from loopwarden.service.access.callers import Role
from loopwarden.service.access.token_file import TokenFile
from loopwarden.service.access.tokens import add_token, new_secret

_COMMAND = [sys.executable, "-m", "loopwarden.clients.cli"]
_START_SECONDS = 600


class Served(NamedTuple):
    url: str
    data: Path
    log_file: Path

    def socket_url(self, path: str) -> str:
        return self.url.replace("http", "ws", 1) + path

    def token(self, name: str, role: str, *plants: str) -> str:
        """What the command does, without the wait for a new interpreter."""
        secret = new_secret()
        asyncio.run(add_token(TokenFile(self.data), secret, name, Role(role), plants))
        return secret

    def log_with(self, text: str) -> str:
        """The whole log, once it holds this text."""
        deadline = time.monotonic() + 10
        while text not in (log := self.log_file.read_text(encoding="utf-8")):
            assert time.monotonic() < deadline, log
            time.sleep(0.02)
        return log


def bearer(secret: str) -> dict[str, str]:
    return {"Authorization": f"Bearer {secret}"}


def run(*arguments: object) -> subprocess.CompletedProcess[str]:
    return subprocess.run([*_COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=600)


@contextmanager
def serving(folder: Path, *options: object) -> Iterator[Served]:
    data, log_file = folder / "data", folder / "server.log"
    command = [*_COMMAND, "serve", "--port", "0", "--data", str(data), *map(str, options)]
    with log_file.open("wb") as log, subprocess.Popen(command, stdout=log, stderr=log) as process:
        try:
            deadline = time.monotonic() + _START_SECONDS
            while not (ready := re.search(r'ready at (http[^\s"]+)', log_file.read_text(encoding="utf-8"))):
                assert process.poll() is None, log_file.read_text(encoding="utf-8")
                assert time.monotonic() < deadline
                time.sleep(0.05)
            yield Served(ready[1], data, log_file)
        finally:
            process.terminate()
    assert "Traceback" not in log_file.read_text(encoding="utf-8")
