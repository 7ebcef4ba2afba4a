"""The innermost loops, written as vector instructions.

LLVM vectorises a loop for long arrays: it tests for overlap, and leaves up to 31 entries to a remainder loop.
A plant's rows are shorter than that. Here a row is taken 8 entries at a time and then 4, 2 and 1, which LLVM
maps to whatever registers the processor has. Rows must be contiguous, and must not overlap in part.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..arrays import Floats

_WIDTH = 8
_WIDEST = 32  # For a sum over rows: several independent sums hide the latency of an addition.
_DOUBLE = ir.DoubleType()
_FUSED = ("contract",)  # A product and a sum may be rounded once.

_Reducing = Callable[[Floats, Floats], float]
_Scaling = Callable[[Floats, float, Floats], None]
_Combining = Callable[[Floats, Floats, Floats], None]
_Updating = Callable[[Floats, float, Floats, Floats], None]


def padded(length: int) -> int:
    """The length rounded up to whole vectors."""
    return -(-length // _WIDTH) * _WIDTH


def zeros(*shape: int) -> Floats:
    """Zeros in rows of padded length, each of which begins a cache line."""
    shape = (*shape[:-1], padded(shape[-1]))
    store = np.zeros(math.prod(shape) + _WIDTH)
    start = -(store.ctypes.data // store.itemsize) % _WIDTH
    return store[start : start + math.prod(shape)].reshape(shape)


def widened(rows: Floats, length: int) -> Floats:
    """A copy in padded rows, with room for `length` entries."""
    wide = zeros(*rows.shape[:-1], length)
    wide[..., : rows.shape[-1]] = rows
    return wide


class _Rows:
    """A C-ordered array of one row or several, inside the code that is being built."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        array = context.make_array(kind)(context, builder, value)
        self._builder, self._data = builder, array.data
        shape = cgutils.unpack_tuple(builder, array.shape)
        self.rows, self.length = shape[0], shape[-1]

    def load(self, at: Any, width: int, row: Any = None) -> Any:
        return self._builder.load(self._address(at, width, row), align=8)

    def store(self, vector: Any, at: Any, row: Any = None) -> None:
        self._builder.store(vector, self._address(at, vector.type.count, row), align=8)

    def entry(self, at: Any) -> Any:
        return self._builder.load(self._builder.gep(self._data, [at]))

    def _address(self, at: Any, width: int, row: Any) -> Any:
        builder = self._builder
        index = at if row is None else builder.add(builder.mul(row, self.length), at)
        return builder.bitcast(builder.gep(self._data, [index]), ir.VectorType(_DOUBLE, width).as_pointer())


def _primitive(build: Callable[..., Any], *ranks: int, result: Any = types.void) -> Any:
    """The signature and code of an intrinsic. Rank 0 is a number."""
    kinds = [
        types.Array(types.float64, rank, "C", readonly=True) if rank else types.float64 for rank in ranks
    ]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [
            _Rows(context, builder, kind, value) if rank else value
            for rank, kind, value in zip(ranks, kinds, values, strict=True)
        ]
        return build(builder, *arguments) or context.get_dummy_value()

    return result(*kinds), generate


def _repeat(builder: Any, stop: Any, stride: int, body: Callable[[Any], None]) -> None:
    """A loop from zero that LLVM must not unroll: choosing among the copies would cost more than the work."""
    before, loop, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.cbranch(builder.icmp_signed(">", stop, stop.type(0)), loop, after)
    builder.position_at_end(loop)
    index = builder.phi(stop.type)
    index.add_incoming(stop.type(0), before)
    body(index)
    following = builder.add(index, stop.type(stride))
    index.add_incoming(following, builder.block)
    module = builder.module
    rolled = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    hints = ir.MDValue(module, [], name=str(len(module.metadata)))
    hints.operands = (hints, rolled)  # LLVM knows a loop's hints by their naming themselves first.
    builder.cbranch(builder.icmp_signed("<", following, stop), loop, after).set_metadata("llvm.loop", hints)
    builder.position_at_end(after)


def _sweep(builder: Any, length: Any, piece: Callable[[Any, int], None], widest: int = _WIDTH) -> None:
    """Cover a row with `piece(start, width)`."""
    _repeat(builder, builder.and_(length, length.type(-widest)), widest, lambda at: piece(at, widest))
    width = widest
    while width := width // 2:
        with builder.if_then(cgutils.is_true(builder, builder.and_(length, length.type(width)))):
            piece(builder.and_(length, length.type(-2 * width)), width)


def _pick(builder: Any, vector: Any, which: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(which))(which))


def _spread(builder: Any, number: Any, width: int) -> Any:
    single = builder.insert_element(ir.VectorType(_DOUBLE, 1)(ir.Undefined), number, ir.IntType(32)(0))
    return _pick(builder, single, [0] * width)


def _plus_product(builder: Any, total: Any, a: Any, b: Any) -> Any:
    return builder.fadd(total, builder.fmul(a, b, flags=_FUSED), flags=_FUSED)


def _running_sum(builder: Any, width: int) -> Any:
    return cgutils.alloca_once_value(builder, ir.VectorType(_DOUBLE, width)([0.0] * width))


def _dot(builder: Any, a: _Rows, b: _Rows) -> Any:
    sums = {width: _running_sum(builder, width) for width in (8, 4, 2, 1)}

    def piece(at: Any, width: int) -> None:
        total = _plus_product(builder, builder.load(sums[width]), a.load(at, width), b.load(at, width))
        builder.store(total, sums[width])
        while width > 1:
            width //= 2
            halves = (_pick(builder, total, list(range(start, start + width))) for start in (0, width))
            total = builder.fadd(*halves)
            builder.store(total, sums[width])

    _sweep(builder, a.length, piece)
    return builder.extract_element(builder.load(sums[1]), ir.IntType(32)(0))


def _add(builder: Any, target: _Rows, factor: Any, source: _Rows) -> None:
    def piece(at: Any, width: int) -> None:
        factors = _spread(builder, factor, width)
        target.store(_plus_product(builder, target.load(at, width), factors, source.load(at, width)), at)

    _sweep(builder, source.length, piece)


def _assign(builder: Any, target: _Rows, factor: Any, source: _Rows) -> None:
    def piece(at: Any, width: int) -> None:
        target.store(builder.fmul(_spread(builder, factor, width), source.load(at, width)), at)

    _sweep(builder, source.length, piece)


def _fill(builder: Any, target: _Rows, value: Any) -> None:
    _sweep(builder, target.length, lambda at, width: target.store(_spread(builder, value, width), at))


def _sum_rows(builder: Any, target: _Rows, M: _Rows, rows: Any, weigh: Callable[[Any, Any], Any]) -> None:
    """target = the sum of the first rows of M, each times `weigh(row, vector)`."""

    def piece(at: Any, width: int) -> None:
        total = _running_sum(builder, width)

        def take(row: Any) -> None:
            vector = M.load(at, width, row)
            builder.store(_plus_product(builder, builder.load(total), weigh(row, vector), vector), total)

        _repeat(builder, rows, 1, take)
        target.store(builder.load(total), at)

    _sweep(builder, M.length, piece, _WIDEST)


def _combine(builder: Any, target: _Rows, weights: _Rows, M: _Rows) -> None:
    def weigh(row: Any, vector: Any) -> Any:
        return _spread(builder, weights.entry(row), vector.type.count)

    _sum_rows(builder, target, M, weights.length, weigh)


def _sum_squares(builder: Any, target: _Rows, M: _Rows) -> None:
    _sum_rows(builder, target, M, M.rows, lambda _, vector: vector)


def _add_product(builder: Any, M: _Rows, factor: Any, column: _Rows, line: _Rows) -> None:
    def piece(at: Any, width: int) -> None:
        scaled = builder.fmul(_spread(builder, factor, width), line.load(at, width))

        def change(row: Any) -> None:
            weight = _spread(builder, column.entry(row), width)
            M.store(_plus_product(builder, M.load(at, width, row), weight, scaled), at, row)

        _repeat(builder, column.length, 1, change)

    _sweep(builder, M.length, piece)


# aᵀ b, over the length of a.
dot: _Reducing = intrinsic(lambda _, a, b: _primitive(_dot, 1, 1, result=types.float64))
# target += factor source and target = factor source, over the length of source.
add: _Scaling = intrinsic(lambda _, target, factor, source: _primitive(_add, 1, 0, 1))
assign: _Scaling = intrinsic(lambda _, target, factor, source: _primitive(_assign, 1, 0, 1))
fill: Callable[[Floats, float], None] = intrinsic(lambda _, target, value: _primitive(_fill, 1, 0))
# target = weightsᵀ M, over as many rows as there are weights.
combine: _Combining = intrinsic(lambda _, target, weights, M: _primitive(_combine, 1, 1, 2))
# target = the diagonal of Mᵀ M.
sum_squares: Callable[[Floats, Floats], None] = intrinsic(lambda _, target, M: _primitive(_sum_squares, 1, 2))
# M += factor column rowᵀ, in as many rows as the column has.
add_product: _Updating = intrinsic(lambda _, M, factor, column, row: _primitive(_add_product, 2, 0, 1, 1))
