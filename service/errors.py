"""Every way in which the service refuses something, each with a stable code and an HTTP status."""

from typing import Any, ClassVar


class ServiceError(Exception):
    """A refusal whose message is meant for the user."""

    code: ClassVar[str] = "internal"
    status: ClassVar[int] = 500

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.message = message

    def to_json(self) -> dict[str, Any]:
        """The error as both transports send it."""
        return {"error": {"code": self.code, "message": self.message}}


class RefusedSample(ServiceError):
    """Samples were refused, and nothing has changed.

    `index` is the bad sample's place in its list, `k` its own `k` if it has one, and `next_k` the step
    that the plant expects next (None before its first sample).
    """

    status = 422

    def __init__(self, message: str, k: int | None = None) -> None:
        super().__init__(message)
        self.k = k
        self.index: int | None = None
        self.next_k: int | None = None

    def to_json(self) -> dict[str, Any]:
        body = super().to_json()
        body["error"].update(k=self.k, next_k=self.next_k, index=self.index)
        return body


class InvalidSample(RefusedSample):
    code = "invalid_sample"


class InvalidJson(RefusedSample):
    code = "invalid_json"


class SampleConflict(RefusedSample):
    code = "conflict"
    status = 409


class InvalidPlant(ServiceError):
    code = "invalid_plant"
    status = 422


class InvalidRequest(ServiceError):
    code = "invalid_request"
    status = 422


class CheckTimeout(ServiceError):
    code = "check_timeout"
    status = 422


class InvalidLog(ServiceError):
    code = "invalid_log"
    status = 422


class ReplayTimeout(ServiceError):
    code = "replay_timeout"
    status = 422


class PlantExists(ServiceError):
    code = "plant_exists"
    status = 409


class TooManyPlants(ServiceError):
    code = "too_many_plants"
    status = 409


class StateLost(ServiceError):
    """The stored plant cannot be brought to where it was. Going on would give other results unnoticed."""

    code = "state_lost"
    status = 409

    def __init__(self, plant_id: str, reason: str) -> None:
        super().__init__(
            f"the state of {plant_id!r} cannot be recovered: {reason}; restore a backup, or start its "
            f"estimator afresh with POST /v1/plants/{plant_id}/reset"
        )


class NotFound(ServiceError):
    code = "not_found"
    status = 404


class PlantNotFound(NotFound):
    def __init__(self, plant_id: str) -> None:
        super().__init__(f"there is no plant {plant_id!r}; create it with PUT /v1/plants/{plant_id}")


class AlarmNotFound(NotFound):
    def __init__(self, alarm_id: str) -> None:
        super().__init__(f"there is no alarm {quote(alarm_id)}; GET /v1/alarms lists them")


class AlarmConflict(ServiceError):
    code = "alarm_state"
    status = 409


class Unauthorized(ServiceError):
    code = "unauthorized"
    status = 401


class Forbidden(ServiceError):
    code = "forbidden"
    status = 403


class ForeignOrigin(Forbidden):
    code = "foreign_origin"


class MethodNotAllowed(ServiceError):
    code = "method_not_allowed"
    status = 405


class RequestTimeout(ServiceError):
    code = "request_timeout"
    status = 408


class TooLarge(ServiceError):
    code = "too_large"
    status = 413


class Unavailable(ServiceError):
    """The request was sound, and may be sent again."""

    code = "unavailable"
    status = 503


class Stopping(Unavailable):
    def __init__(self) -> None:
        super().__init__("the server is stopping")


class Moving(Unavailable):
    """The plant is changing owner in a cluster. The request has had no effect."""

    def __init__(self, message: str = "the plant is moving to another node") -> None:
        super().__init__(message)


class StorageError(Unavailable):
    code = "storage_failed"


class StartupError(ServiceError):
    """The server cannot start: its port or its data folder is not usable."""

    code = "cannot_start"


def quote(value: object) -> str:
    """A user's value as one short line of plain text, fit for a message or a log."""
    if isinstance(value, str):
        return repr(value) if len(value) <= 60 else repr(value[:60]) + "..."
    if value is None:
        return "null"
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return str(value) if abs(value) <= 1e20 else "a number out of range"
    if isinstance(value, list | tuple):
        return "a list"
    return "an object" if isinstance(value, dict) else f"a {type(value).__name__}"
