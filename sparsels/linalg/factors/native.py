"""What kernels need below Numba's arrays: bare pointers, and vector registers. Importing this loads Numba.

BLAS would copy its operands for every product, which costs as much as the arithmetic on the panels of a mesh.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

# Numbers in a register. A tile's sums take 24 of the 32 registers of AVX-512, and 12 of the 16 of AVX2.
LANES = 8 if "+avx512f" in (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES) else 4
TILE_ROWS, TILE_COLUMNS = 3 * LANES, LANES

_VECTOR, _MASK, _WORD = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(1), LANES), ir.IntType(32)


class _Lanes(types.Type):  # type: ignore[misc]
    """`LANES` numbers in one register."""


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _at(_: Any, base: Any, offset: Any) -> Any:
    """``at(base, offset)``: a pointer into a contiguous array, or past another pointer.

    Unlike a slice it counts no references and wraps no negative index, which matters in loops of a few entries.
    """

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        start = arguments[0]
        if isinstance(base, types.Array):
            start = context.make_array(base)(context, builder, start).data
        return builder.gep(start, [context.cast(builder, arguments[1], offset, types.intp)], inbounds=True)

    is_contiguous = isinstance(base, types.CPointer) or base.layout == "C"
    return (types.CPointer(base.dtype)(base, offset), build) if is_contiguous else None


def _load(_: Any, pointer: Any, count: Any) -> Any:
    """``load(pointer, count)``: the first `count` numbers, at most `LANES`; the other lanes are zero."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        passed = _vector_at(builder, arguments[0]), _WORD(8), _first(builder, arguments[1]), _VECTOR(None)
        return _call(builder, f"llvm.masked.load.v{LANES}f64.p0", _VECTOR, passed)

    return _LANES(pointer, types.intp), build


def _store(_: Any, pointer: Any, count: Any, lanes: Any) -> Any:
    """``store(pointer, count, lanes)``: write the first `count` lanes."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        passed = arguments[2], _vector_at(builder, arguments[0]), _WORD(8), _first(builder, arguments[1])
        _call(builder, f"llvm.masked.store.v{LANES}f64.p0", ir.VoidType(), passed)
        return context.get_dummy_value()

    return types.void(pointer, types.intp, _LANES), build


def _spread(_: Any, value: Any) -> Any:
    """``spread(value)``: the number in every lane."""
    return _LANES(types.float64), lambda context, builder, _, arguments: _repeated(builder, arguments[0])


def _multiply_add(_: Any, left: Any, right: Any, total: Any) -> Any:
    """``multiply_add(left, right, total)``: ``total + left right`` in each lane."""
    return _LANES(_LANES, _LANES, _LANES), lambda context, builder, _, arguments: _fused(builder, *arguments)


def _lane_sum(_: Any, lanes: Any) -> Any:
    """``lane_sum(lanes)``."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        total = arguments[0]
        for distance in (4, 2, 1)[LANES == 4 :]:
            partners = ir.VectorType(_WORD, LANES)([lane ^ distance for lane in range(LANES)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, partners))
        return builder.extract_element(total, _WORD(0))

    return types.float64(_LANES), build


def _prefetch(_: Any, pointer: Any) -> Any:
    """``prefetch(pointer)``: start to load that cache line. Any address is harmless."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        _fetch(builder, arguments[0])
        return context.get_dummy_value()

    return types.void(pointer), build


def _tile_product(_: Any, rows: Any, depth: Any, left: Any, stride: Any, right: Any, step: Any, out: Any) -> Any:
    """``tile_product(rows, depth, left, stride, right, step, out)``: ``out = left right``, of up to `TILE_ROWS` rows.

    The columns of `left` are `stride` apart, and those of `out` are `TILE_ROWS` apart. The rows of `right` are `step`
    apart, and have `TILE_COLUMNS`. Whole registers are read, up to ``LANES - 1`` numbers past the last row of `left`.
    """

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        rows, depth, left, stride, right, step, out = arguments
        word = rows.type

        def multiply(registers: int) -> None:
            places = [(i, j) for j in range(TILE_COLUMNS) for i in range(0, registers * LANES, LANES)]
            sums = {place: cgutils.alloca_once_value(builder, _VECTOR(None)) for place in places}
            with cgutils.for_range(builder, depth) as loop:
                column = builder.gep(left, [builder.mul(loop.index, stride)])
                row = builder.gep(right, [builder.mul(loop.index, step)])
                for i in range(0, registers * LANES, LANES):  # the processor does not foresee so many strided streams
                    _fetch(builder, builder.gep(column, [word(TILE_ROWS + LANES - 1 + i)]))
                pieces = {i: builder.load(_vector_at(builder, column, i), align=8) for i, j in places if not j}
                for j in range(TILE_COLUMNS):
                    factor = _repeated(builder, builder.load(builder.gep(row, [word(j)])))
                    for i, piece in pieces.items():
                        builder.store(_fused(builder, piece, factor, builder.load(sums[i, j])), sums[i, j])
            for (i, j), total in sums.items():
                builder.store(builder.load(total), _vector_at(builder, out, j * TILE_ROWS + i), align=8)

        needed = builder.udiv(builder.add(rows, word(LANES - 1)), word(LANES))
        for registers in range(1, TILE_ROWS // LANES + 1):
            with builder.if_then(builder.icmp_signed("==", needed, word(registers))):
                multiply(registers)
        return context.get_dummy_value()

    return types.void(types.intp, types.intp, left, types.intp, right, types.intp, out), build


def _fetch(builder: Any, pointer: Any) -> None:
    passed = builder.bitcast(pointer, cgutils.voidptr_t), _WORD(0), _WORD(3), _WORD(1)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), passed)


def _vector_at(builder: Any, pointer: Any, offset: int = 0) -> Any:
    return builder.bitcast(builder.gep(pointer, [_WORD(offset)]), _VECTOR.as_pointer())


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, _WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_WORD, LANES)(None))


def _first(builder: Any, count: Any) -> Any:
    return builder.icmp_signed("<", ir.VectorType(count.type, LANES)(list(range(LANES))), _repeated(builder, count))


def _fused(builder: Any, left: Any, right: Any, total: Any) -> Any:
    return _call(builder, f"llvm.fmuladd.v{LANES}f64", _VECTOR, (left, right, total))


def _call(builder: Any, name: str, result: Any, arguments: Any) -> Any:
    prototype = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), arguments)


at: Any = intrinsic(_at)
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
spread: Any = intrinsic(_spread)
multiply_add: Any = intrinsic(_multiply_add)
lane_sum: Any = intrinsic(_lane_sum)
prefetch: Any = intrinsic(_prefetch)
tile_product: Any = intrinsic(_tile_product)
