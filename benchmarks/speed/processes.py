"""The servers under measurement, each in a process of its own on loopback."""

import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple

import psutil

LOOPWARDEN = (sys.executable, "-m", "loopwarden.clients.cli")


class Running(NamedTuple):
    url: str
    process: psutil.Process
    start_seconds: float

    @property
    def memory(self) -> int:
        """Resident bytes."""
        return int(self.process.memory_info().rss)


def loopwarden(*options: object) -> AbstractContextManager[Running]:
    return _started(*LOOPWARDEN, "serve", "--port", "0", "--log-level", "error", *map(str, options))


def echo() -> AbstractContextManager[Running]:
    return _started(sys.executable, "-m", f"{__package__}.echo")


@contextmanager
def _started(*command: str) -> Iterator[Running]:
    began, said = time.perf_counter(), ""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            assert process.stdout is not None
            while not (ready := re.search(r"ready at (\S+)", said)):
                if not (line := process.stdout.readline()):
                    raise RuntimeError(f"the server did not start: {said}")
                said += line
            yield Running(ready[1], psutil.Process(process.pid), time.perf_counter() - began)
        finally:
            process.terminate()
            process.communicate()


@contextmanager
def watching_memory(server: Running) -> Iterator[list[int]]:
    """Gives a list that fills with readings of the server's memory."""
    seen, ended = [server.memory], threading.Event()

    def watch() -> None:
        while not ended.wait(0.01):
            seen.append(server.memory)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield seen
    finally:
        ended.set()
        watcher.join()
