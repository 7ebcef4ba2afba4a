"""Where the demo listens, and the browser that it opens there."""

import os
import socket
import sys
import threading
import webbrowser

USUAL_PORT = 8000


def preferred_port(port: int = USUAL_PORT) -> int:
    """This port if it is free, and else 0, which takes any."""
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return 0
    return port


def open_browser(url: str) -> None:
    """Only for a person at a terminal. Without a desktop, a text browser would take the terminal over."""
    desktop = sys.platform in ("win32", "darwin") or any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    )
    if desktop and sys.stdout.isatty():
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
