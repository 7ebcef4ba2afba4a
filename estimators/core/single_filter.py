"""The base of the methods that hold one belief about the state."""

from collections.abc import Iterator
from typing import Any, Generic, Protocol, TypeVar

from numpy.typing import NDArray

from ..arrays import Floats
from .estimator import Estimator


class Belief(Protocol):
    """A named tuple of arrays, among them the state's mean and covariance."""

    @property
    def x(self) -> Floats: ...

    @property
    def P(self) -> Floats: ...

    def __iter__(self) -> Iterator[NDArray[Any]]: ...

    def _asdict(self) -> dict[str, Any]: ...


State = TypeVar("State", bound=Belief)


class SingleFilter(Estimator, Generic[State]):
    """All that it remembers is in `_state`, where everything but x and P begins at zero."""

    _state: State

    def _memory(self) -> dict[str, NDArray[Any]]:
        return self._state._asdict()

    def _begin(self, x: Floats, P: Floats) -> None:
        for array in self._state:
            array.fill(0)
        self._state.x[:], self._state.P[:] = x, P

    def _belief(self) -> tuple[Floats, Floats]:
        return self._state.x, self._state.P
