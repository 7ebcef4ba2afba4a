"""The guard in front of every route and socket."""

import asyncio
import base64
from contextlib import suppress
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from pydantic import BaseModel, Field
from starlette.datastructures import Headers
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..access.callers import Caller, Role
from ..access.keyring import Keyring
from ..access.origins import check_origin
from ..access.policy import authorize, roles_for
from ..errors import ServiceError, Unauthorized
from .endpoints import Target, endpoints, find, method_of, unnamed
from .refusals import ReplyTracker
from .schemas import Error
from .scope import CALLER, TARGET

# A browser can set no header on a WebSocket but its list of subprotocols.
_SUBPROTOCOL = "loopwarden"
_BEARER_SUBPROTOCOL = "bearer."


def caller(request: HTTPConnection) -> Caller:
    """Who sent this request. The guard has checked the role, and the scope of a plant in the path."""
    found: Caller = request.scope[CALLER]
    return found


class Guard:
    """ASGI middleware. It decides before any of a body is read."""

    def __init__(self, app: ASGIApp, api: FastAPI, keyring: Keyring) -> None:
        self._app = app
        self._endpoints = endpoints(api)
        self._keyring = keyring

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        if CALLER in scope:
            scope[TARGET] = find(self._endpoints, scope)
            return await self._app(scope, receive, send)
        if _SUBPROTOCOL in scope.get("subprotocols", ()):
            send = _choosing_subprotocol(send)
        await self._keyring.refresh()
        headers = Headers(scope=scope)
        secret = _secret(scope, headers)
        try:
            self._admit(scope, headers, secret)
        except ServiceError as error:
            return await ReplyTracker(scope, receive, send).refuse(error)
        if scope["type"] == "websocket":
            return await self._run_socket(scope, receive, send, secret)
        await self._app(scope, receive, send)

    def _admit(self, scope: Scope, headers: Headers, secret: str | None) -> None:
        target: Target = find(self._endpoints, scope)
        scope[TARGET], method = target, method_of(scope)
        if not self._keyring.required:
            check_origin(headers)
        if target.endpoint is not None and not roles_for(method, target.endpoint.path):
            with suppress(Unauthorized):
                scope[CALLER] = self._keyring.identify(secret)
            return
        scope[CALLER] = self._keyring.identify(secret)
        if target.endpoint is not None:  # Else the router answers 404 or 405.
            authorize(scope[CALLER], method, target.endpoint.path, target.plant_id)

    async def _run_socket(self, scope: Scope, receive: Receive, send: Send, secret: str | None) -> None:
        """Run a socket, and close it if its token is revoked."""
        tracker = ReplyTracker(scope, receive, send)
        try:
            async with asyncio.timeout(None) as deadline:
                with self._keyring.while_valid(secret, lambda: deadline.reschedule(0)):
                    await self._app(scope, receive, tracker.send)
        except TimeoutError:
            if not deadline.expired():
                raise
            await tracker.refuse(Unauthorized("the token has been revoked, or the server now needs one"))


def _secret(scope: Scope, headers: Headers) -> str | None:
    scheme, _, value = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return value.strip()
    if scheme.lower() == "basic":  # For gateways that offer only a user name and a password.
        with suppress(ValueError):
            return base64.b64decode(value).decode().partition(":")[2]
    for offered in scope.get("subprotocols", ()):
        if offered.startswith(_BEARER_SUBPROTOCOL):
            return str(offered).removeprefix(_BEARER_SUBPROTOCOL)
    return None


def _choosing_subprotocol(send: Send) -> Send:
    async def choose(message: Message) -> None:
        if message["type"] == "websocket.accept":
            message = {**message, "subprotocol": _SUBPROTOCOL}
        await send(message)

    return choose


class Me(BaseModel):
    """Without a valid token, on a server that needs one, `name` and `role` are `null`."""

    tokens_required: bool
    name: str | None = Field(None, examples=["alice"])
    role: Role | None = None
    plants: list[str] | None = Field(None, description="The token's scope; `null` for every plant.")
    demo: bool = Field(description="Whether this is `loopwarden demo`.")


def access_routes(keyring: Keyring, demo: bool) -> APIRouter:
    router = APIRouter(tags=["access"])

    @router.get("/v1/me")
    async def me(request: Request, response: Response) -> Me:
        """Who the server takes the caller for. It never refuses a token, so a sign-in page can ask first."""
        response.headers["Cache-Control"] = "no-store"
        found: Caller | None = request.scope.get(CALLER)
        if found is None:
            return Me(tokens_required=True, name=None, plants=None, demo=demo)
        plants = None if found.plants is None else sorted(found.plants)
        return Me(
            tokens_required=keyring.required, name=found.name, role=found.role, plants=plants, demo=demo
        )

    return router


def describe_access(document: dict[str, Any]) -> None:
    """Add the token, and each route's role and refusals, to an OpenAPI document."""
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    content = {"application/json": {"schema": {"$ref": f"#/components/schemas/{Error.__name__}"}}}
    for template, operations in document["paths"].items():
        for method, operation in operations.items():
            operation["security"] = [{"token": []}, {}]
            if roles := roles_for(method.upper(), unnamed(template)):
                needs = f"Needs the role {roles[0]}" if len(roles) == 1 else "Any role will do"
                operation["responses"]["401"] = {"description": "No valid token", "content": content}
                operation["responses"]["403"] = {
                    "description": f"{needs}; a plant must be in the token's scope",
                    "content": content,
                }
