"""Products with A'A in one pass over the rows of a sparse matrix, of a block of `LANES` vectors at once."""

from functools import cache, reduce
from typing import Any

import numpy as np

from sparsels.linalg.arrays import Sparse, read_only
from sparsels.linalg.jit import Kernel, kernel
from sparsels.linalg.memory import aligned_empty

LANES = 16  # numbers of single precision in a cache line, and in the widest vector register
_SUMS = 4  # that take turns, since a multiply-add waits four cycles for the one before


def new_block(rows: int) -> Any:
    """Zeros in single precision, with `LANES` of them in a row, and each row in one cache line."""
    block = aligned_empty((rows, LANES), np.float32)
    block.fill(0.0)
    return block


def normal_block_product(A: Sparse, X: Any, out: Any) -> None:
    """``out = A'A X`` for a CSR matrix of single precision and two arrays from `new_block`."""
    out.fill(0.0)
    _multiply_block(*_arrays(A), X, out)


def _arrays(A: Sparse) -> list[Any]:
    """Unsigned indices spare the compiled loop a test for negative ones."""
    return [*(read_only(part).view(f"u{part.itemsize}") for part in (A.indptr, A.indices)), read_only(A.data)]


def _add_row(first: Any, last: Any, indices: Any, values: Any, X: Any, out: Any) -> None:
    """Add ``a a'X`` for the row a. Compiled, each entry takes one vector instruction, which Numba would not find."""
    columns, row = indices[first:last], values[first:last]
    out[columns] += np.outer(row, row @ X[columns])


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    from llvmlite import ir
    from numba.core import cgutils

    line, word, flags = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32), ["contract"]
    first, last = arguments[:2]
    arrays = zip(signature.args[2:], arguments[2:], strict=True)
    indices, values, X, out = (context.make_array(kind)(context, builder, array).data for kind, array in arrays)

    def entry(k: Any, block: Any) -> tuple[Any, Any]:
        """Its value in every lane, and the address of its column's line in `block`."""
        value = builder.insert_element(line(ir.Undefined), builder.load(builder.gep(values, [k])), word(0))
        column = builder.zext(builder.load(builder.gep(indices, [k])), first.type)
        address = builder.gep(builder.bitcast(block, line.as_pointer()), [column])
        return builder.shuffle_vector(value, value, ir.VectorType(word, LANES)(None)), address

    def added(total: Any, value: Any, term: Any) -> Any:
        return builder.fadd(total, builder.fmul(value, term, flags=flags), flags=flags)

    sums = [cgutils.alloca_once_value(builder, line(None)) for _ in range(_SUMS)]
    with cgutils.for_range(builder, last, start=first) as loop:
        oldest, *others = map(builder.load, sums)
        value, address = entry(loop.index, X)
        for place, total in zip(sums, [*others, added(oldest, value, builder.load(address, align=4))], strict=True):
            builder.store(total, place)
    total = reduce(builder.fadd, map(builder.load, sums))
    with cgutils.for_range(builder, last, start=first) as loop:
        value, address = entry(loop.index, out)
        builder.store(added(builder.load(address, align=4), value, total), address, align=4)


@cache
def _instruction() -> Any:
    import numba
    from numba.extending import intrinsic

    def add_row(typing_context: Any, first: Any, last: Any, indices: Any, values: Any, X: Any, out: Any) -> Any:
        return numba.void(numba.int64, numba.int64, indices, values, X, out), _generate

    return intrinsic(add_row)


class _Instruction(Kernel):
    @property
    def callee(self) -> Any:
        return _instruction()


_ADD_ROW = _Instruction(_add_row, reorder=False, inline=True)


@kernel()
def _multiply_block(pointers: Any, indices: Any, values: Any, X: Any, out: Any) -> None:
    for row in range(pointers.size - 1):
        _ADD_ROW(pointers[row], pointers[row + 1], indices, values, X, out)
