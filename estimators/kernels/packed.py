"""Hands a kernel many arrays as one address.

At each call Numba translates every array among the arguments. For the monitor's 160, that takes a
third as long as a small plant's step.
"""

from functools import cache
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

Content = TypeVar("Content", bound=tuple[Any, ...])


class Packed(Generic[Content]):
    """A tuple that is translated at its first use and never again. Its arrays may change only in place."""

    def __init__(self, content: Content) -> None:
        self.content = content
        self._numba_type_, size = _describe(numba.typeof(content))
        self._translation = np.zeros(size // 8 + 2, np.int64)  # Whether it is made, and then the tuple.
        self.address = self._translation.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy must not point to the original's arrays."""
        return Packed, (self.content,)


class _Kind(types.Opaque):  # type: ignore[misc]
    def __init__(self, content: Any) -> None:
        self.content = content
        super().__init__(f"Packed({content})")

    @property
    def key(self) -> Any:
        return self.content


register_model(_Kind)(models.OpaqueModel)


@cache
def _describe(content: Any) -> tuple[_Kind, int]:
    context = cpu_target.target_context
    return _Kind(content), context.get_abi_sizeof(context.get_value_type(content))


@unbox(_Kind)  # type: ignore[untyped-decorator]
def _unbox(kind: _Kind, packed: Any, c: Any) -> Any:
    builder, python = c.builder, c.pyapi
    address = python.object_getattr_string(packed, "address")
    made = builder.bitcast(python.long_as_voidptr(address), cgutils.intp_t.as_pointer())
    python.decref(address)
    place = builder.bitcast(
        cgutils.gep(builder, made, 1), c.context.get_value_type(kind.content).as_pointer()
    )
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(made))):
        content = python.object_getattr_string(packed, "content")
        native = c.unbox(kind.content, content)
        python.decref(content)
        builder.store(native.value, place)
        builder.store(builder.zext(builder.not_(native.is_error), cgutils.intp_t), made)
    failed = cgutils.is_null(builder, builder.load(made))
    return NativeValue(builder.bitcast(place, cgutils.voidptr_t), is_error=failed)


if TYPE_CHECKING:

    def unpack(packed: Packed[Content]) -> Content: ...

else:

    @intrinsic
    def unpack(typing: Any, packed: _Kind) -> Any:
        """The content, inside a kernel."""

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            layout = context.get_value_type(packed.content)
            return builder.load(builder.bitcast(values[0], layout.as_pointer()))

        return packed.content(packed), generate
