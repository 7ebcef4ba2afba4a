"""The message for an error that the user can correct. Any other error is a bug, and keeps its traceback."""

from ...estimators import PlantError, SampleError, ScenarioError
from ...estimators.errors import FitError
from ...service.errors import ServiceError
from ..client import ClientError
from ..logs.errors import LogError


def describe(error: BaseException) -> str | None:
    if isinstance(error, BaseExceptionGroup):
        return describe(error.exceptions[0])
    if isinstance(
        error, FitError | PlantError | SampleError | ScenarioError | ServiceError | ClientError | LogError
    ):
        return str(error)
    if isinstance(error, OSError):
        reason = error.strerror or str(error)
        return reason if error.filename is None else f"{error.filename}: {reason}"
    return None
