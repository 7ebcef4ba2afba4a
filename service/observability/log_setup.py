"""The server's log: one line for each event, as text or JSON, and never a token."""

import logging
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import orjson

from ..access.tokens import redact
from ..timestamps import iso

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
_BACKLOG_LINES = 10_000


class _Formatter(logging.Formatter):
    """What a call gives as `extra` becomes fields."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = iso(record.created)
        level, message = record.levelname.lower(), record.getMessage()
        fields = {key: value for key, value in vars(record).items() if key not in _STANDARD}
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        if self._as_json:
            event = {"time": time, "level": level, "message": message} | fields
            line = orjson.dumps({key: _plain(value) for key, value in event.items()}).decode()
            # JSON leaves these line ends as they are, and some readers split at them.
            return redact(line.translate({code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}))
        trace = "".join(f"\n    {_escaped(line)}" for line in fields.pop("exception", "").splitlines())
        pairs = "".join(f" {key}={_word(value)}" for key, value in fields.items())
        return redact(f"{time} {level:7} {_escaped(message)}{pairs}{trace}")


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, int | float):
        return value
    return str(value).encode(errors="replace").decode()


def _escaped(text: str) -> str:
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _word(value: Any) -> str:
    text = str(value)
    if text and text.isprintable() and not any(c in text for c in ' "=\\'):
        return text
    return '"' + _escaped(text.replace("\\", "\\\\").replace('"', '\\"')) + '"'


class _Handler(logging.Handler):
    """Writes from a thread, and drops lines when their reader stalls: monitoring must not wait for it."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str | None] = queue.Queue(_BACKLOG_LINES)
        self._dropped = 0
        self._thread = threading.Thread(target=self._write, name="loopwarden-log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._dropped:
            record.lines_dropped = self._dropped
        try:
            self._lines.put_nowait(self.format(record))
            self._dropped = 0
        except queue.Full:
            self._dropped += 1
        except Exception:
            self.handleError(record)

    def finish(self) -> None:
        with suppress(queue.Full):
            self._lines.put(None, timeout=1)
        self._thread.join(2)

    def _write(self) -> None:
        # Unbuffered, so that a stalled write holds no lock that the interpreter needs in order to exit.
        with open(sys.stderr.fileno(), "wb", buffering=0, closefd=False) as stream:
            while (line := self._lines.get()) is not None:
                with suppress(OSError):
                    stream.write(f"{line}\n".encode())


@contextmanager
def logging_to_stderr(level: str, as_json: bool) -> Iterator[None]:
    """Libraries log only their warnings: below that, they write out headers and URLs."""
    handler = _Handler()
    handler.setFormatter(_Formatter(as_json))
    handler.setLevel(level.upper())
    logging.getLogger("loopwarden").setLevel(level.upper())
    logging.getLogger().addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        handler.finish()
