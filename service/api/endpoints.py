"""Tells which route a request is for, before the router runs."""

import re
from typing import NamedTuple

from fastapi import FastAPI
from fastapi.routing import iter_route_contexts
from starlette.routing import Mount, WebSocketRoute
from starlette.types import Scope

from ..access.policy import SOCKET

_PARAMETER = re.compile(r"\{[^}]*\}")
_ABOUT_A_PLANT = re.compile(r"[^{]*/plants/\{\}")


class Endpoint(NamedTuple):
    method: str
    template: str
    """As OpenAPI shows it."""
    path: str
    """The same with unnamed parameters, as the table of roles has it."""
    pattern: re.Pattern[str]


class Target(NamedTuple):
    endpoint: Endpoint | None
    plant_id: str | None = None


def unnamed(template: str) -> str:
    return _PARAMETER.sub("{}", template)


def endpoints(app: FastAPI) -> list[Endpoint]:
    """Every route, in the order in which the router tries them. A mounted app's method is `*`."""
    found = []
    for route in iter_route_contexts(app.routes):
        if isinstance(route.original_route, WebSocketRoute):
            methods = [SOCKET]
        else:
            methods = ["*"] if isinstance(route.original_route, Mount) else sorted(route.methods or "*")
        template = route.path_format or ""
        found += [Endpoint(method, template, unnamed(template), route.path_regex) for method in methods]
    return found


def method_of(scope: Scope) -> str:
    return SOCKET if scope["type"] == "websocket" else str(scope["method"])


def find(known: list[Endpoint], scope: Scope) -> Target:
    method = method_of(scope)
    for endpoint in known:
        if endpoint.method in (method, "*") and (match := endpoint.pattern.match(scope["path"])):
            return Target(endpoint, match[1] if _ABOUT_A_PLANT.match(endpoint.path) else None)
    return Target(None)
