"""The role that each route needs. docs/access.md states the same."""

from ..errors import Forbidden, quote
from .callers import Caller, Role

SOCKET = "WS"
"""Stands for the method of a WebSocket route."""

_PUBLIC: tuple[Role, ...] = ()
_ANY = tuple(Role)
_VIEW, _INGEST, _OPERATE, _ADMIN = (Role.VIEW,), (Role.INGEST,), (Role.OPERATE,), (Role.ADMIN,)

# Parameters go unnamed. A route outside /v1/plants/{} must itself filter by `Caller.may_see`.
ROLES: dict[tuple[str, str], tuple[Role, ...]] = {
    ("GET", "/"): _PUBLIC,
    ("GET", "/static/{}"): _PUBLIC,
    ("GET", "/favicon.ico"): _PUBLIC,
    ("GET", "/docs"): _PUBLIC,
    ("GET", "/openapi.json"): _PUBLIC,
    ("GET", "/healthz"): _PUBLIC,
    ("GET", "/readyz"): _PUBLIC,
    ("GET", "/v1/me"): _PUBLIC,
    ("GET", "/metrics"): _VIEW,
    ("GET", "/v1/status"): _VIEW,
    ("POST", "/v1/check"): _OPERATE,
    ("GET", "/v1/plants"): _VIEW,
    ("PUT", "/v1/plants/{}"): _ADMIN,
    ("DELETE", "/v1/plants/{}"): _ADMIN,
    ("GET", "/v1/plants/{}"): _VIEW,
    ("GET", "/v1/plants/{}/status"): _ANY,
    ("GET", "/v1/plants/{}/results"): _VIEW,
    ("GET", "/v1/plants/{}/samples"): _VIEW,
    ("GET", "/v1/plants/{}/revisions"): _VIEW,
    ("GET", "/v1/plants/{}/revisions/{}/plant"): _VIEW,
    ("GET", "/v1/plants/{}/check"): _VIEW,
    (SOCKET, "/v1/plants/{}/watch"): _VIEW,
    (SOCKET, "/v1/plants/{}/stream"): _INGEST,
    ("POST", "/v1/plants/{}/samples"): _INGEST,
    ("POST", "/v1/plants/{}/tags"): _INGEST,
    ("POST", "/v1/plants/{}/ids"): _INGEST,
    ("POST", "/v1/ids"): _INGEST,
    ("POST", "/v1/plants/{}/reset"): _OPERATE,
    ("POST", "/v1/plants/{}/replay"): _OPERATE,
    ("GET", "/v1/reports/{}"): _PUBLIC,  # Its key cannot be guessed.
    ("GET", "/v1/demo"): _VIEW,
    ("POST", "/v1/demo/plants/{}/attacks/{}"): _OPERATE,
    ("DELETE", "/v1/demo/plants/{}/attacks/{}"): _OPERATE,
    ("POST", "/v1/plants/{}/out-of-service"): _OPERATE,
    ("POST", "/v1/plants/{}/in-service"): _OPERATE,
    ("GET", "/v1/plants/{}/out-of-service"): _VIEW,
    ("GET", "/v1/events"): _VIEW,
    ("GET", "/v1/alarms"): _VIEW,
    ("GET", "/v1/alarms/{}"): _VIEW,
    ("POST", "/v1/alarms/{}/acknowledge"): _OPERATE,
    ("POST", "/v1/alarms/{}/shelve"): _OPERATE,
    ("POST", "/v1/alarms/{}/unshelve"): _OPERATE,
    ("POST", "/v1/alarms/{}/comment"): _OPERATE,
}


def roles_for(method: str, path: str) -> tuple[Role, ...]:
    """Any one of these will do; none means that no token is needed."""
    return ROLES.get(("GET" if method == "HEAD" else method, path), _ADMIN)


def authorize(caller: Caller, method: str, path: str, plant_id: str | None) -> None:
    roles = roles_for(method, path)
    if roles and not any(map(caller.acts_as, roles)):
        raise Forbidden(f"this needs the role {roles[0]}, and the token {caller.name!r} has {caller.role}")
    if plant_id is not None and not caller.may_see(plant_id):
        raise Forbidden(f"the token {caller.name!r} does not cover the plant {quote(plant_id)}")
    if roles and plant_id is None and caller.plants is not None and (method, path) not in ROLES:
        raise Forbidden(f"this needs a token for every plant, and {caller.name!r} covers only some")
