"""Columns of a matrix, arranged for dense blocks of its Gram matrix: full rows go to BLAS, the rest stay sparse."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Indices, Mask, Sparse, Vector
from sparsels.linalg.factors.base import no_limit
from sparsels.linalg.gram import UNINTERRUPTED_FLOPS, gram
from sparsels.linalg.jit import FEWEST_COMPILED_ENTRIES, kernel, kernels_at_hand
from sparsels.linalg.threads import over_ranges

# A sparse multiply-add takes as long as this many flops of BLAS (measured: 0.9 ns, against 40 Gflop/s).
SPARSE_SLOWDOWN = 36.0
_ALWAYS_DENSE = 1 << 16  # entries, zeros included: BLAS is done before SciPy has built a sparse array
_SAMPLED = 24  # columns that tell the full rows of a dense array from the others
_FEWEST_SORTED = 400  # columns; with fewer, setting rows aside takes as long as their share of the Gram matrix
_LEAST_SET_ASIDE = 0.25  # of the rows, to pay for a copy of the rest


def full_rows(lengths: Indices, columns: int) -> Mask:
    """Which rows of these lengths add to a Gram matrix more quickly as dense ones."""
    return np.asarray(lengths * SPARSE_SLOWDOWN**0.5 >= columns)


def likely_lengths(matrix: Vector) -> Indices:
    """The nonzero entries in each row of a dense array, from a sample. All count as full unless many are not."""
    rows, columns = matrix.shape
    if columns >= _FEWEST_SORTED:
        sample = np.random.default_rng(0).choice(columns, _SAMPLED, replace=False)
        lengths: Indices = np.count_nonzero(matrix[:, sample], axis=1) * (columns // _SAMPLED)
        if np.count_nonzero(~full_rows(lengths, columns)) > _LEAST_SET_ASIDE * rows:
            return lengths
    return np.broadcast_to(columns, rows)


def gather_columns(matrix: Vector, indices: Indices) -> Vector:
    """A new array. `take` is the quicker on rows, but would first copy a whole array that is stored by columns."""
    return matrix.take(indices, 1) if matrix.flags.c_contiguous else matrix[:, indices]


@dataclass(frozen=True)
class Columns:
    """The rows that are `full` stand in `dense`, and the others, if there are any, in `sparse`."""

    full: Mask
    dense: Vector
    sparse: Sparse | None = None  # CSC

    @classmethod
    def of_dense(cls, matrix: Vector) -> "Columns":
        """Callers often stack a damping or a smoothing, zeros and all, under their data."""
        full = full_rows(likely_lengths(matrix), matrix.shape[1])
        if full.all():
            return cls(full, matrix)
        rows, columns = np.divmod(np.flatnonzero((matrix != 0)[~full]), matrix.shape[1])
        values, shape = matrix[np.flatnonzero(~full)[rows], columns], (np.count_nonzero(~full), matrix.shape[1])
        return cls(full, matrix[full], sp.csc_array((values, (rows, columns)), shape=shape))

    @classmethod
    def of_sparse(cls, matrix: Sparse) -> "Columns":
        """From a CSR array."""
        if matrix.shape[0] * matrix.shape[1] <= _ALWAYS_DENSE:
            return cls(np.ones(matrix.shape[0], np.bool_), matrix.toarray())
        full = full_rows(np.diff(matrix.indptr), matrix.shape[1])
        rest = None if full.all() else (matrix[~full] if full.any() else matrix).tocsc()
        if matrix.nnz < FEWEST_COMPILED_ENTRIES or not full.any() or not kernels_at_hand():
            return cls(full, matrix[full].toarray(), rest)
        rows = full.nonzero()[0]
        dense = np.zeros((rows.size, matrix.shape[1]))
        parts = (matrix.indptr, matrix.indices, matrix.data)
        over_ranges(lambda start, stop: _write_rows(*parts, rows[start:stop], dense[start:stop]), rows.size)
        return cls(full, dense, rest)

    @property
    def gram_flops(self) -> float:
        """The work of `gram`, if the sparse rows are of even length."""
        rows, columns = self.dense.shape
        terms = 0.0 if self.sparse is None else self.sparse.nnz**2 / max(1, self.sparse.shape[0])
        return float(rows * columns**2 + SPARSE_SLOWDOWN * (terms + columns**2))

    def dot(self, x: Vector) -> Vector:
        if self.sparse is None:
            return self.dense @ x
        product = np.empty(self.full.size)
        product[self.full], product[~self.full] = self.dense @ x, self.sparse @ x
        return product

    def tdot(self, y: Vector) -> Vector:
        return y @ self.dense if self.sparse is None else y[self.full] @ self.dense + y[~self.full] @ self.sparse

    def take(self, indices: Indices) -> "Columns":
        sparse = None if self.sparse is None else self.sparse[:, indices]
        return Columns(self.full, gather_columns(self.dense, indices), sparse)

    @staticmethod
    def joined(parts: Sequence["Columns"]) -> "Columns":
        """Columns of one matrix, side by side."""
        sparse = None if parts[0].sparse is None else sp.hstack([part.sparse for part in parts], format="csc")
        return Columns(parts[0].full, np.hstack([part.dense for part in parts]), sparse)

    def gram(self, check_time: Callable[[], None] = no_limit) -> Vector:
        """A'A, as a new array."""
        return self.with_sparse(gram(self.dense, check_time), self, check_time)

    def cross(self, other: "Columns") -> Vector:
        """A'B, for other columns B of the same matrix."""
        return self.with_sparse(self.dense.T @ other.dense, other)

    def with_sparse(self, total: Vector, other: "Columns", check_time: Callable[[], None] = no_limit) -> Vector:
        """Add the sparse rows' share of `cross` to `total`."""
        left, right = self.sparse, other.sparse
        if left is None or right is None:
            return total
        if right.nnz < FEWEST_COMPILED_ENTRIES or not kernels_at_hand():
            product = (left.T @ right).tocoo()
            total[product.coords] += product.data
            return total
        right = right.tocsr()
        parts = (left.indptr, left.indices, left.data, right.indptr, right.indices, right.data, total)
        pieces = 1 + int(SPARSE_SLOWDOWN * left.nnz * right.nnz / left.shape[0] / UNINTERRUPTED_FLOPS)
        for first, end in pairwise(len(total) * piece // pieces for piece in range(pieces + 1)):
            check_time()
            over_ranges(partial(_add_products, *parts, first), end - first)
        return total


@kernel()
def _write_rows(pointers: Indices, columns: Indices, values: Vector, rows: Indices, dense: Vector) -> None:
    for place in range(rows.size):
        for k in range(np.uint64(pointers[rows[place]]), np.uint64(pointers[rows[place] + 1])):
            dense[place, np.uint64(columns[k])] = values[k]


@kernel()
def _add_products(
    column_starts: Indices,
    rows: Indices,
    left: Vector,
    row_starts: Indices,
    columns: Indices,
    right: Vector,
    total: Vector,
    first: int,
    start: int,
    stop: int,
) -> None:
    for j in range(first + start, first + stop):
        line = total[j]
        for entry in range(column_starts[j], column_starts[j + 1]):
            i, value = rows[entry], left[entry]
            for k in range(np.uint64(row_starts[i]), np.uint64(row_starts[i + 1])):
                line[np.uint64(columns[k])] += value * right[k]
