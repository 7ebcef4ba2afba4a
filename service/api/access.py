"""The guard in front of every route and socket."""

from starlette.requests import HTTPConnection

from ..access.callers import LOCAL, Caller

_CALLER = "loopwarden.caller"


def caller(request: HTTPConnection) -> Caller:
    """Who sent this request. The guard has checked the role, and the scope of a `plant_id` in the path."""
    found: Caller = request.scope.get(_CALLER, LOCAL)
    return found
