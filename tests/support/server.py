"""A real server in a process of its own, on a free loopback port."""

import queue
import subprocess
import sys
import threading
from pathlib import Path
from typing import Self

_MAIN = """
import sys
from pathlib import Path
from loopwarden.clients.dashboard import site
from loopwarden.service.errors import ServiceError
from loopwarden.service.server.run import Options, serve
announce = lambda url: print(url, flush=True)
options = Options(site=site(), delivery=Path(sys.argv[3]) if sys.argv[3] else None)
try:
    serve("127.0.0.1", int(sys.argv[1]), sys.argv[2], announce, options=options)
except ServiceError as error:
    sys.exit(error.message)
"""

# With an empty cache the estimators are compiled first.
_START_SECONDS = 600


class ServerFailed(Exception):
    """The server ended before it was ready; the message is what it printed."""


class Server:
    """Use it as a context manager, or call `start` and `stop`. A restart keeps the port and the folder."""

    def __init__(self, data: Path, port: int = 0, delivery: Path | None = None) -> None:
        self._delivery = delivery
        self.data = data
        self.port = port
        self.url = ""
        self._process: subprocess.Popen[str] | None = None
        self._log: list[str] = []

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def pid(self) -> int:
        assert self._process is not None
        return self._process.pid

    @property
    def log(self) -> str:
        """What the server has printed, over all its starts."""
        return "".join(self._log)

    def socket_url(self, path: str) -> str:
        return self.url.replace("http", "ws", 1) + path

    def start(self) -> Self:
        process = self._process = subprocess.Popen(
            [sys.executable, "-c", _MAIN, str(self.port), str(self.data), str(self._delivery or "")],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        urls: queue.Queue[str] = queue.Queue()

        def follow() -> None:
            assert process.stdout is not None
            with process.stdout:
                for line in process.stdout:
                    (urls.put if line.startswith("http://") else self._log.append)(line)
            urls.put("")

        self._follower = threading.Thread(target=follow, daemon=True)
        self._follower.start()
        try:
            self.url = urls.get(timeout=_START_SECONDS).strip()
            if not self.url:
                raise ServerFailed(self.log)
        except BaseException:
            self.kill()
            raise
        self.port = int(self.url.rpartition(":")[2])
        return self

    def kill(self) -> None:
        """SIGKILL: the server gets no chance to finish anything."""
        if self._process is not None:
            self._process.kill()
            self._reap()

    def stop(self) -> int | None:
        """SIGTERM. Returns the exit status, or None if it was not running."""
        if self._process is None:
            return None
        self._process.terminate()
        try:
            return self._reap()
        finally:
            self.kill()

    def restart(self) -> None:
        """Kill the server, and start it again."""
        self.kill()
        self.start()

    def _reap(self) -> int:
        assert self._process is not None
        status = self._process.wait(timeout=30)
        self._follower.join()
        self._process = None
        return status
