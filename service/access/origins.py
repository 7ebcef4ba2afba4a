"""Keeps web pages away from a server that needs no token.

A browser lets any page send to 127.0.0.1, and lets it read the reply once the page's own name has been
pointed there. A token needs no such check: a browser never adds one by itself.
"""

import ipaddress
import re
from collections.abc import Mapping

from ..errors import ForeignOrigin, quote

_HOST = re.compile(r"(?:\[(?P<bracketed>[0-9a-f:.]+)\]|(?P<plain>[a-z0-9.-]+))(?::[0-9]{1,5})?")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def check_origin(headers: Mapping[str, str]) -> None:
    """Pass programs on this machine, and the server's own pages."""
    host = headers.get("host", "localhost").lower()  # HTTP/1.0 may leave it out; a browser never does.
    named = _HOST.fullmatch(host)
    if named is None or not is_loopback(named["bracketed"] or named["plain"]):
        raise ForeignOrigin(
            f"Host: a server without tokens answers only as localhost or 127.0.0.1, not as {quote(host)}; "
            "make a token with `loopwarden token create`"
        )
    origin = headers.get("origin")
    if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
        raise ForeignOrigin(f"Origin: a server without tokens does not answer a page from {quote(origin)}")
    # Images, scripts and frames are fetched without an Origin. A link that the user follows is harmless.
    if headers.get("sec-fetch-site") in ("cross-site", "same-site") and (
        headers.get("sec-fetch-dest") != "document"
    ):
        raise ForeignOrigin("Sec-Fetch-Site: a server without tokens does not answer another site's page")
