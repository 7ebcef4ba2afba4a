"""A webhook and syslog servers on loopback. Each holds its port from the start, and listens when told."""

import socketserver
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler
from typing import Any


class _Hook(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    server: Any

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["content-length"]))
        status = self.server.refusals.pop(0) if self.server.refusals else 204
        (self.server.got if status == 204 else self.server.refused).append((self.headers, body))
        self.send_response(status)
        self.send_header("Content-Length", "0")
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_: object) -> None:
        """Quiet."""


class _Octets(socketserver.StreamRequestHandler):
    server: Any

    def handle(self) -> None:
        rest = self.rfile.read()
        while rest:
            length, _, rest = rest.partition(b" ")
            self.server.got.append(rest[: int(length)].decode())
            rest = rest[int(length) :]


class _Lines(socketserver.StreamRequestHandler):
    server: Any

    def handle(self) -> None:
        for line in self.rfile:
            self.server.got.append(line.decode().removesuffix("\n"))


class _Datagram(socketserver.BaseRequestHandler):
    server: Any

    def handle(self) -> None:
        self.server.got.append(self.request[0].decode())


class Receiver:
    """`got` has what it took. A webhook first answers with each status in `refusals`."""

    def __init__(self, kind: str) -> None:
        handler = {"webhook": _Hook, "octets": _Octets, "lines": _Lines, "udp": _Datagram}[kind]
        base = socketserver.UDPServer if kind == "udp" else socketserver.ThreadingTCPServer
        self.server: Any = base(("127.0.0.1", 0), handler, bind_and_activate=False)
        self.server.daemon_threads = True
        self.server.server_bind()
        self.port = self.server.server_address[1]
        self.got = self.server.got = []
        self.refused = self.server.refused = []
        self.refusals = self.server.refusals = []
        self._thread = threading.Thread(target=self.server.serve_forever, args=[0.02], daemon=True)

    def listen(self) -> None:
        self.server.server_activate()
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            self.server.shutdown()
        self.server.server_close()


@contextmanager
def receivers(*kinds: str) -> Iterator[list[Receiver]]:
    opened = [Receiver(kind) for kind in kinds]
    try:
        yield opened
    finally:
        for receiver in opened:
            receiver.close()


def until(condition: Callable[[], object], seconds: float = 30) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)
