"""What kernels need below Numba's arrays: bare pointers, and SciPy's BLAS. Importing this loads Numba."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

# Kernels take this as an argument: an address compiled into them could not be cached.
DGEMM: int = get_cython_function_address("scipy.linalg.cython_blas", "dgemm")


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


def _gemm(_: Any, address: Any, shape: Any, left: Any, right: Any, kept: Any, target: Any) -> Any:
    """``gemm(DGEMM, (m, n, k), left, right, kept, target)``: ``target = kept target - left right'``.

    Each matrix is stored by columns, and given as a pair of its first entry's pointer and its columns' stride.
    """

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        def integer(value: Any) -> Any:
            return cgutils.alloca_once_value(builder, builder.trunc(value, ir.IntType(32)))

        def matrix(pair: Any) -> list[Any]:
            return [builder.extract_value(pair, 0), integer(builder.extract_value(pair, 1))]

        passed = [
            *(cgutils.alloca_once_value(builder, ir.IntType(8)(ord(letter))) for letter in "NT"),
            *map(integer, cgutils.unpack_tuple(builder, arguments[1])),
            cgutils.alloca_once_value(builder, ir.DoubleType()(-1.0)),
            *matrix(arguments[2]),
            *matrix(arguments[3]),
            cgutils.alloca_once_value(builder, arguments[4]),
            *matrix(arguments[5]),
        ]
        prototype = ir.FunctionType(ir.VoidType(), [argument.type for argument in passed])
        builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), passed)
        return context.get_dummy_value()

    return types.void(address, shape, left, right, types.float64, target), build


at: Any = intrinsic(_at)
gemm: Any = intrinsic(_gemm)
