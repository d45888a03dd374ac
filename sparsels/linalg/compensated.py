"""Sums and products in about twice the working precision, by error-free transformations.

The algorithms are Knuth's TwoSum, Dekker's TwoProduct, and the ExtractVector and Dot2 of Rump, Ogita and Oishi.
"""

from typing import Any, NamedTuple

import numpy as np

from sparsels.linalg.arrays import Sparse, Vector
from sparsels.linalg.fused import Fused, Value, fused
from sparsels.linalg.jit import FEWEST_COMPILED_ENTRIES, kernel, worth_compiling, worth_fusing
from sparsels.linalg.products.rows import Rows
from sparsels.linalg.threads import in_parallel

_SPLITTER = 2.0**27 + 1.0  # Dekker's, which halves the 53 bits of a double
_CHUNK = 1 << 15  # entries at a time, so that the temporaries stay in the cache


class Extended(NamedTuple):
    """The numbers ``high + low``. `terms` sums the sizes of all that was added up in each."""

    high: Any
    low: Any
    terms: Any

    @staticmethod
    def of(values: Vector | float) -> "Extended":
        return Extended(values, 0.0 * values, np.abs(values))

    def plus(self, other: "Extended") -> "Extended":
        return Extended(*_evaluated(_sum, *self, *other))

    def times(self, factor: Vector | float) -> "Extended":
        return Extended(*_evaluated(_multiple, *self, factor))

    def total(self) -> "Extended":
        terms = np.abs(self.high).sum()
        leading = _leading_part(self.high, terms)
        return Extended(*two_sum(leading.sum(), (self.high - leading + self.low).sum()), self.terms.sum())


@fused("vector", "vector", "vector")
def _sum(high: Value, low: Value, terms: Value, other_high: Value, other_low: Value, other_terms: Value) -> Value:
    total, error = two_sum(high, other_high)
    return *two_sum(total, error + low + other_low), terms + other_terms


@fused("vector", "vector", "vector")
def _multiple(high: Value, low: Value, terms: Value, factor: Value) -> Value:
    rounded, error = _two_product(high, factor)
    return *two_sum(rounded, error + low * factor), terms * np.abs(factor)


def _evaluated(step: Fused, *arguments: Any) -> Any:
    """These numbers may be scalars too, which a fused step does not take."""
    is_long = np.ndim(arguments[0]) == 1 and worth_fusing(arguments[0].size)
    return (step if is_long else step.formula)(*arguments)


def two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    """The rounded sum and its error."""
    total = a + b
    share = total - a
    return total, (a - (total - share)) + (b - share)


def product(entries: Vector | Sparse, x: Vector, *, transposed: bool = False) -> Extended:
    """``entries @ x`` for a dense or CSR array, or the product with its transpose."""
    matrix = entries.T if transposed else entries
    if isinstance(matrix, np.ndarray):
        used = np.flatnonzero(x)
        height = max(1, _CHUNK // max(1, used.size))
        blocks = [_dense_rows(matrix[i : i + height, used], x[used]) for i in range(0, max(1, len(matrix)), height)]
    elif worth_compiling(x.size) and matrix.nnz >= FEWEST_COMPILED_ENTRIES:
        return _compiled_product(Rows(entries), np.require(x, np.float64, ("C", "W")), transposed)
    else:
        matrix = matrix.tocsr()
        cuts = np.searchsorted(matrix.indptr, np.arange(_CHUNK, matrix.nnz, _CHUNK))
        blocks = [_sparse_rows(matrix, x, *span) for span in zip([0, *cuts], [*cuts, matrix.shape[0]], strict=True)]
    high, low, terms = map(np.concatenate, zip(*blocks, strict=True))
    return Extended(*two_sum(high, low), terms)


def _compiled_product(rows: Rows, x: Vector, transposed: bool) -> Extended:
    """Threads would write to the same sums of a transposed product, so that has one."""
    sums = np.zeros((rows.shape[transposed], 3))
    cuts = [0, rows.shape[0]] if transposed else rows.cuts()
    in_parallel(lambda part: _add_products(*cuts[part : part + 2], *rows.arrays, x, transposed, sums), len(cuts) - 1)
    return Extended(*two_sum(sums[:, 0], sums[:, 1]), sums[:, 2].copy())


@kernel(reorder=False, allocates=False)
def _add_products(
    start: int, stop: int, pointers: Any, indices: Any, values: Any, x: Any, transposed: bool, sums: Any
) -> None:
    """A row of `sums` holds a rounded sum, the sum of its errors, and that of the terms' sizes."""
    for row in range(np.uint64(start), np.uint64(stop)):
        for k in range(pointers[row], pointers[row + np.uint64(1)]):
            column = np.uint64(indices[k])
            source, target = (row, column) if transposed else (column, row)
            rounded, error = _compiled_two_product(values[k], x[source])
            sums[target, 0], carry = _compiled_two_sum(sums[target, 0], rounded)
            sums[target, 1] += carry + error
            sums[target, 2] += abs(rounded)


def _dense_rows(block: Vector, x: Vector) -> Extended:
    high, low = _two_product(block, x)
    terms = np.abs(high).sum(axis=1)
    leading = _leading_part(high, terms[:, None])
    return Extended(leading.sum(axis=1), (high - leading + low).sum(axis=1), terms)


def _sparse_rows(matrix: Sparse, x: Vector, start: int, stop: int) -> Extended:
    pointers = matrix.indptr[start : stop + 1]
    span, rows = slice(pointers[0], pointers[-1]), np.repeat(np.arange(stop - start), np.diff(pointers))

    def summed(values: Vector) -> Vector:
        return np.bincount(rows, values, stop - start).astype(np.float64, copy=False)

    high, low = _two_product(matrix.data[span], x[matrix.indices[span]])
    terms = summed(np.abs(high))
    leading = _leading_part(high, terms[rows])
    return Extended(summed(leading), summed(high - leading + low), terms)


def _leading_part(values: Vector, terms: Any) -> Vector:
    """`values` on a grid so coarse that their sum, whose terms add up to `terms`, is exact in any order."""
    grid = np.ldexp(2.0, np.frexp(terms)[1])
    return np.asarray((grid + values) - grid)


def _two_product(a: Any, b: Any) -> tuple[Any, Any]:
    a_stretched, b_stretched, rounded = _SPLITTER * a, _SPLITTER * b, a * b
    a_high, b_high = a_stretched - (a_stretched - a), b_stretched - (b_stretched - b)
    a_low, b_low = a - a_high, b - b_high
    return rounded, ((a_high * b_high - rounded) + a_high * b_low + a_low * b_high) + a_low * b_low


_compiled_two_sum, _compiled_two_product = map(kernel(reorder=False, inline=True), (two_sum, _two_product))
