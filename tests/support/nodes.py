"""Nodes of a cluster, as `loopwarden serve --nats` runs them."""

import itertools
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx

from .receivers import until

_START_SECONDS = 600
_names = itertools.count()


class Node:
    def __init__(self, log_file: Path, *options: object) -> None:
        command = [sys.executable, "-m", "loopwarden.clients.cli", "serve", "--port", "0", *map(str, options)]
        self._log_file = log_file
        with log_file.open("wb") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        self.http = httpx.Client(trust_env=False, timeout=120)

    @property
    def log(self) -> str:
        return self._log_file.read_text(encoding="utf-8")

    def wait_until_ready(self) -> None:
        def said():
            assert self.process.poll() is None, self.log
            return re.search(r"ready at (http\S+)", self.log)

        until(said, _START_SECONDS)
        self.url = self.http.base_url = said()[1]
        self.name = self.http.get("/healthz").headers["loopwarden-node"]

    def socket_url(self, path: str) -> str:
        return self.url.replace("http", "ws", 1) + path

    def gauge(self, name: str) -> float:
        return float(re.search(rf"^loopwarden_{name} (\S+)", self.http.get("/metrics").text, re.M)[1])

    def own(self, document: dict) -> str:
        """Create plants until one is this node's."""
        while True:
            reply = self.http.put(f"/v1/plants/plant-{next(_names)}", json=document).raise_for_status()
            if reply.headers["loopwarden-node"] == self.name:
                return reply.json()["id"]
            self.http.delete(reply.url.path).raise_for_status()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        self.http.close()


@contextmanager
def nodes(folder: Path, count: int, *options: object) -> Iterator[list[Node]]:
    """They are ready, and each has seen the others. At the end they are killed."""
    with ExitStack() as stack:
        started = []
        for _ in range(count):
            started.append(node := Node(folder / f"node-{next(_names)}.log", *options))
            stack.callback(node.kill)
        for node in started:
            node.wait_until_ready()
        until(lambda: all(each.name in node.log for node in started for each in started))
        yield started
    for node in started:
        assert "Traceback" not in node.log, node.log
