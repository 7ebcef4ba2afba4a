"""What makes a report one file. Its policy lets a browser run its own script and style, and load nothing."""

import base64
import hashlib
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import BinaryIO

import orjson

from ..formatting import printable
from ..logs.errors import LogError
from ..logs.writing import open_file


@dataclass(frozen=True)
class Shell:
    """The names of one kind of report's files in `assets/`."""

    template: str
    script: str

    def render(self, data: object, **markup: str) -> bytes:
        """`data` is for the script. `markup` fills the template and the header of `shell.html`.

        Users' text in `markup` must have passed through `text`.
        """
        page = Template(_asset("report/assets/shell.html")).substitute(
            markup,
            body=Template(_asset(f"report/assets/{self.template}")).substitute(markup),
            policy=self.policy(),
            # Without a "<", no name can end the element that holds the data.
            data=orjson.dumps(data).decode().replace("<", "\\u003c"),
            style=_style(),
            library=_library(),
            script=self._script(),
        )
        return page.encode()

    def policy(self) -> str:
        """The page's Content-Security-Policy."""
        return (
            f"default-src 'none'; script-src {_hash(_library())} {_hash(self._script())}; "
            f"style-src {_hash(_style())}; img-src data:; base-uri 'none'; form-action 'none'"
        )

    def _script(self) -> str:
        """One module, since a self-contained page has no files to import."""
        shared = ("dashboard/static/chart.js", "dashboard/static/misfit-map.js", "report/assets/plots.js")
        parts = (*shared, f"report/assets/{self.script}")
        return "\n".join(map(_asset, parts))


def open_page(path: Path, inputs: Iterable[Path]) -> AbstractContextManager[BinaryIO]:
    if path.suffix.lower() not in (".html", ".htm"):
        raise LogError(str(path), "expected a name that ends in .html")
    return open_file(path, inputs)


def text(plain: str) -> str:
    return escape(printable(plain))


def _library() -> str:
    return f"/*! uPlot\n{_asset('vendor/uplot/LICENSE')}*/\n{_asset('vendor/uplot/uPlot.iife.min.js')}"


def _style() -> str:
    parts = ("vendor/uplot/uPlot.min.css", "report/assets/report.css", "dashboard/static/misfit-map.css")
    return "\n".join(map(_asset, parts))


def _asset(name: str) -> str:
    return files(__name__.rsplit(".", 2)[0]).joinpath(name).read_text(encoding="utf-8")


def _hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
