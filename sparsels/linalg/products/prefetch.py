"""Ask for a cache line ahead of its use.

A sparse product reads its vector at places that the processor cannot foresee, but the column numbers tell them. Once
the vector outgrows the core's own cache, asking ahead makes the product up to three times as quick.
"""

from functools import cache
from typing import Any

import numpy as np

from sparsels.linalg.jit import Kernel, kernel

CACHED_ENTRIES = 50_000  # of a vector that stays close enough to need no asking
_AHEAD = 48  # entries, which take about as long as a read from the shared cache


def _prefetch(array: Any, index: Any) -> None:
    """A hint, with no effect on any value. An index beyond the array is harmless."""


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    from llvmlite import ir

    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
    shape = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
    address = builder.bitcast(builder.gep(array.data, [arguments[1]]), pointer)
    read, keep_close, data = word(0), word(3), word(1)
    builder.call(builder.module.declare_intrinsic("llvm.prefetch", [pointer], shape), [address, read, keep_close, data])


@cache
def _instruction() -> Any:
    import numba
    from numba.extending import intrinsic

    def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
        return numba.void(array, numba.uint64), _generate

    return intrinsic(prefetch)


class _Instruction(Kernel):
    @property
    def callee(self) -> Any:
        return _instruction()


_PREFETCH = _Instruction(_prefetch, reorder=False, inline=True)


@kernel(reorder=False, inline=True)
def fetch_ahead(vector: Any, stride: Any, indices: Any, k: Any) -> None:
    """Fetch what a later entry than `k` will need of `vector`."""
    later = min(np.uint64(k) + np.uint64(_AHEAD), np.uint64(indices.size - 1))
    _PREFETCH(vector, np.uint64(stride) * np.uint64(indices[later]))


@kernel(reorder=False, inline=True)
def fetch_range(indices: Any, values: Any, first: Any, last: Any) -> None:
    """Fetch entries `first` to `last` of a sparse matrix, a cache line of single precision at a time."""
    for k in range(np.uint64(first), np.uint64(last), np.uint64(16)):
        _PREFETCH(indices, k)
        _PREFETCH(values, k)
