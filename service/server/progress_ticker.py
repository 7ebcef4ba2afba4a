"""Repeats a progress message during a wait of unknown length."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_EVERY_SECONDS = 10.0


@contextmanager
def repeating(remind: Callable[[], None], first: float = _EVERY_SECONDS) -> Iterator[None]:
    """Call `remind` from another thread after `first` seconds, and then every ten, until the work is done."""
    done = threading.Event()

    def keep_time() -> None:
        wait = first
        while not done.wait(wait):
            remind()
            wait = _EVERY_SECONDS

    threading.Thread(target=keep_time, name="loopwarden-reminder", daemon=True).start()
    try:
        yield
    finally:
        done.set()
