"""Sums and products in about twice the working precision, by error-free transformations.

The algorithms are Knuth's TwoSum, Dekker's TwoProduct, and the ExtractVector of Rump, Ogita and Oishi (2008).
"""

from typing import Any, NamedTuple

import numpy as np

from sparsels.linalg.arrays import Sparse, Vector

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
        high, low = two_sum(self.high, other.high)
        return Extended(*two_sum(high, low + self.low + other.low), self.terms + other.terms)

    def times(self, factor: Vector | float) -> "Extended":
        high, low = _two_product(self.high, factor)
        return Extended(*two_sum(high, low + self.low * factor), self.terms * np.abs(factor))

    def total(self) -> "Extended":
        terms = np.abs(self.high).sum()
        leading = _leading_part(self.high, terms)
        return Extended(*two_sum(leading.sum(), (self.high - leading + self.low).sum()), self.terms.sum())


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
    else:
        matrix = matrix.tocsr()
        cuts = np.searchsorted(matrix.indptr, np.arange(_CHUNK, matrix.nnz, _CHUNK))
        blocks = [_sparse_rows(matrix, x, *span) for span in zip([0, *cuts], [*cuts, matrix.shape[0]], strict=True)]
    high, low, terms = map(np.concatenate, zip(*blocks, strict=True))
    return Extended(*two_sum(high, low), terms)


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
    (a_high, a_low), (b_high, b_low), rounded = _halves(a), _halves(b), a * b
    return rounded, ((a_high * b_high - rounded) + a_high * b_low + a_low * b_high) + a_low * b_low


def _halves(values: Any) -> tuple[Any, Any]:
    stretched = _SPLITTER * values
    high = stretched - (stretched - values)
    return high, values - high
