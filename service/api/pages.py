"""The dashboard, the API page and their files. They hold no plant data, so they need no token."""

import hashlib
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from ..errors import NotFound, quote
from .site_config import Site

POLICY = "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'self'; object-src 'none'"
# The API viewer's style sheet holds its icons.
_DOCS_POLICY = f"{POLICY}; img-src 'self' data:"

# Not from `mimetypes`: on Windows that reads the registry, which may call a script text/plain.
_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".svg": "image/svg+xml",
    ".png": "image/png",
}


def page_headers(policy: str) -> dict[str, str]:
    return {
        "Content-Security-Policy": policy,
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "same-origin",
    }


def page_routes(site: Site) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    # Listed once, so that no request's text ever becomes a path.
    files = {
        prefix + path.relative_to(folder).as_posix(): path
        for prefix, folder in site.folders.items()
        for path in folder.rglob("*")
        if path.suffix in _TYPES and path.is_file()
    }

    @router.api_route("/", methods=["GET", "HEAD"])
    def home(request: Request) -> Response:
        return RedirectResponse("docs") if site.home is None else _file(request, site.home)

    @router.api_route("/docs", methods=["GET", "HEAD"])
    def docs(request: Request) -> Response:
        if site.docs is None:
            return RedirectResponse("openapi.json")
        return _file(request, site.docs, _DOCS_POLICY)

    @router.api_route("/static/{name:path}", methods=["GET", "HEAD"])
    def static(request: Request, name: str) -> Response:
        return _file(request, files.get(name))

    @router.get("/favicon.ico")
    async def favicon() -> Response:
        """A browser asks for this where a page names no icon, and logs a 404 as an error."""
        return Response(status_code=204)

    return router


def _file(request: Request, path: Path | None, policy: str = POLICY) -> Response:
    if path is None or not path.is_file():
        raise NotFound(f"there is no file {quote(request.scope['path'])}")
    content = path.read_bytes()
    tag = f'"{hashlib.sha256(content).hexdigest()[:32]}"'
    # Asked for again each time, so that an upgrade never mixes old modules with new ones.
    headers = page_headers(policy) | {"ETag": tag, "Cache-Control": "no-cache"}
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=_TYPES[path.suffix])
