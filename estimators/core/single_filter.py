"""The base of the methods that hold one belief about the state."""

from collections.abc import Iterator
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from numpy.typing import NDArray

from ..arrays import Floats
from .estimator import Estimator
from .snapshots import Arrays


class Belief(Protocol):
    """A named tuple of arrays, among them the state's mean and covariance."""

    @property
    def x(self) -> Floats: ...

    @property
    def P(self) -> Floats: ...

    def __iter__(self) -> Iterator[NDArray[Any]]: ...


State = TypeVar("State", bound=Belief)


class SingleFilter(Estimator, Generic[State]):
    """All that it remembers is in `_state`, where everything but x and P begins at zero."""

    snapshot_keys: ClassVar[tuple[str, ...]]  # One for each field of `_state`, in order.
    _state: State

    def _memory(self) -> Arrays:
        return dict(zip(self.snapshot_keys, self._state, strict=True))

    def _begin(self, x: Floats, P: Floats) -> None:
        for array in self._state:
            array.fill(0)
        self._state.x[:], self._state.P[:] = x, P

    def _belief(self) -> tuple[Floats, Floats]:
        return self._state.x, self._state.P
