"""A page in the Chromium on PATH, which notes its errors and any request to another host."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import Browser, ConsoleMessage, Page, expect, sync_playwright

# Generous, since the server and the browser may share two busy cores.
_PATIENCE_MS = 30_000


@contextmanager
def chromium() -> Iterator[Browser]:
    if (path := shutil.which("chromium")) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium on PATH")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


class Visit:
    def __init__(self, page: Page, url: str) -> None:
        self.page = page
        self.problems: list[str] = []
        self._url = url
        self._expected: tuple[str, ...] = ()
        page.on("console", self._note_message)
        page.on("pageerror", lambda error: self.problems.append(f"uncaught: {error.stack or error}"))
        page.on("request", lambda request: self._note_address(request.url))
        page.on("websocket", lambda socket: self._note_address(socket.url))

    def go(self, route: str) -> Page:
        self.page.goto(f"{self._url}/#{route}")
        return self.page

    @contextmanager
    def failing(self, *texts: str) -> Iterator[None]:
        """Chromium itself logs every failed request. Within the block, let pass those with these texts."""
        self._expected = texts
        try:
            yield
        finally:
            self._expected = ()

    def _note_message(self, message: ConsoleMessage) -> None:
        if message.type == "error" and not any(text in message.text for text in self._expected):
            self.problems.append(f"console: {message.text} ({message.location.get('url')})")

    def _note_address(self, url: str) -> None:
        if urlsplit(url).netloc != urlsplit(self._url).netloc:
            self.problems.append(f"another host: {url}")


@contextmanager
def visiting(browser: Browser, url: str, **options) -> Iterator[Visit]:
    """A fresh profile, with Playwright's context options. The block fails if the page had a problem."""
    with browser.new_context(**options) as context:
        context.set_default_timeout(_PATIENCE_MS)
        visit = Visit(context.new_page(), url)
        try:
            yield visit
        finally:
            assert not visit.problems, "\n".join(visit.problems)
