"""Counts and logs every request and socket."""

import logging
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..access.callers import Role
from ..access.policy import roles_for
from ..access.tokens import redact
from ..observability.metrics import Metrics
from .endpoints import Endpoint, method_of
from .scope import CALLER, REFUSAL, TARGET

logger = logging.getLogger("loopwarden")

_REFUSALS_LOGGED_A_MINUTE = 120


class RequestMetrics:
    """ASGI middleware, outside the guard. Headers, queries and bodies are never logged."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics
        self._minute = 0
        self._refusals = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or CALLER in scope:
            return await self._app(scope, receive, send)
        start, status, opened = time.perf_counter(), 500, False

        async def observe(message: Message) -> None:
            nonlocal status, opened
            if message["type"] == "http.response.start":
                status = message["status"]
            elif message["type"] == "websocket.accept":
                status, opened = 101, True
                self._metrics.sockets.inc()
            await send(message)

        try:
            await self._app(scope, receive, observe)
        finally:
            if opened:
                self._metrics.sockets.dec()
            refusal = scope.get(REFUSAL)
            self._record(scope, refusal.status if refusal else status, time.perf_counter() - start)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        endpoint, plant_id = scope.get(TARGET, (None, None))
        # Labels come from the routes and never from the request, so their number is bounded.
        labels = (endpoint.method, endpoint.template) if endpoint else ("other", "other")
        self._metrics.requests.labels(*labels, status).inc()
        if scope["type"] == "http":
            self._metrics.durations.labels(*labels).observe(seconds)
        level = _level(endpoint, status)
        if not logger.isEnabledFor(level) or (level == logging.WARNING and self._is_flood()):
            return
        # On a route that needs no token, a parameter may itself be the secret.
        is_open = endpoint is not None and not roles_for(endpoint.method, endpoint.path)
        fields = {
            "method": method_of(scope)[:20],
            "path": endpoint.template if is_open else redact(scope["path"])[:200],
            "status": status,
            "code": scope[REFUSAL].code if REFUSAL in scope else None,
            "plant": plant_id and redact(plant_id)[:64],
            "caller": scope[CALLER].name if CALLER in scope else None,
            "client": redact(scope["client"][0])[:64] if scope.get("client") else None,
            "ms": round(1000 * seconds, 1),
        }
        message = "Request refused" if status >= 400 else "Request"
        logger.log(level, message, extra={key: value for key, value in fields.items() if value is not None})

    def _is_flood(self) -> bool:
        if logger.isEnabledFor(logging.DEBUG):
            return False
        if (minute := int(time.monotonic() / 60)) != self._minute:
            self._minute, self._refusals = minute, 0
        self._refusals += 1
        if self._refusals == _REFUSALS_LOGGED_A_MINUTE + 1:
            logger.warning("Further refusals in this minute are counted in /metrics, but not logged")
        return self._refusals > _REFUSALS_LOGGED_A_MINUTE


def _level(endpoint: Endpoint | None, status: int) -> int:
    """Refusals are warnings and changes are information; data, reads and probes are for debugging."""
    roles = roles_for(endpoint.method, endpoint.path) if endpoint else None
    if status >= 400 and (roles != () or status == 403):
        return logging.WARNING
    if endpoint and endpoint.method in ("PUT", "POST", "DELETE") and roles != (Role.INGEST,):
        return logging.INFO
    return logging.DEBUG
