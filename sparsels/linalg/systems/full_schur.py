"""``C diag(weights) C' + diag(shift)`` as a full matrix, and its Cholesky factor."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from sparsels.errors import Breakdown
from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.columns import gather_columns
from sparsels.linalg.jit import kernel, worth_compiling
from sparsels.linalg.krylov import Product
from sparsels.linalg.systems.factored import SHIFTS
from sparsels.linalg.threads import one_thread_if, over_ranges

_FEWEST_THREADED = 1500  # the order of a factor that repays BLAS threads, which then spin and slow the kernels
_BLOCK_ENTRIES = 500_000  # columns are scaled a cache's worth at a time
_FEWEST_KEPT = 10  # columns for each row, from which the matrix is small beside C, and dearer to form than to factor
_MOST_CANCELLED = 100.0  # all that has gone into a diagonal entry, over what is left; updates lose two digits at most


class FullSchur:
    """`columns` is C'. If that is dense and tall, the matrix is kept, and updated by the weights that change."""

    def __init__(self, columns: Any) -> None:
        self._columns = columns
        self._weights = self._kept = self._turnover = np.zeros(0)

    def factor(self, weights: Vector, shift: Vector) -> Product:
        """The solve. Rows of infinite `shift` are left out. Raises `Breakdown` if no raised diagonal gives a factor."""
        rows = np.flatnonzero(shift < np.inf)
        width, size = self._columns.shape
        if sp.issparse(self._columns) or width < _FEWEST_KEPT * size or 2 * rows.size < size:
            return _factored(_gram(self._columns, weights, rows), rows, shift)
        if not self._update(weights):
            self._kept = self._of_all_rows(weights)
            self._turnover = self._kept.diagonal().copy()
        self._weights = weights.copy()
        return _factored(self._kept[np.ix_(rows, rows)], rows, shift)

    def _update(self, weights: Vector) -> bool:
        """False if it would be slower than starting anew, or has cancelled too much."""
        before, self._weights = self._weights, np.zeros(0)  # an interrupted update leaves nothing to build on
        if not before.size or 2 * np.count_nonzero(change := weights - before) > np.count_nonzero(weights):
            return False
        joined, left = self._of_all_rows(change), self._of_all_rows(-change)
        self._kept += joined - left
        self._turnover += joined.diagonal() + left.diagonal()
        return bool((self._turnover <= _MOST_CANCELLED * self._kept.diagonal()).all())

    def _of_all_rows(self, weights: Vector) -> Vector:
        return _gram(self._columns, weights, np.arange(self._columns.shape[1]))


def _factored(gram: Vector, rows: Indices, shift: Vector) -> Product:
    diagonal = gram.diagonal() + shift[rows]
    for raised in SHIFTS:
        np.fill_diagonal(gram, diagonal * (1.0 + raised))
        with one_thread_if(rows.size < _FEWEST_THREADED):
            factor, failed = lapack.dpotrf(gram, lower=1, clean=0)
        if not failed:
            break
    else:
        raise Breakdown("the rows' matrix is not definite, even when shifted")

    def solve(rhs: Vector) -> Vector:
        solution = np.zeros(rhs.size)
        if rows.size:
            solution[rows] = blas.dtrsv(factor, blas.dtrsv(factor, rhs[rows], lower=1), lower=1, trans=1)
        return solution

    return solve


def _gram(columns: Any, weights: Vector, rows: Indices) -> Vector:
    """The lower triangle of ``C diag(weights) C'`` in these `rows`, stored by columns. Only positive weights count."""
    size, used = columns.shape[1], np.flatnonzero(weights > 0)
    if not sp.issparse(columns):
        gram = np.zeros((rows.size, rows.size), order="F")
        blocks = min(used.size, 1 + used.size * size // _BLOCK_ENTRIES)
        for part in np.array_split(used, blocks) if rows.size and used.size else ():
            is_run = part[-1] - part[0] < part.size
            block = columns.T[:, part[0] : part[-1] + 1] if is_run else gather_columns(columns.T, part)
            block = (block if rows.size == size else block[rows]) * np.sqrt(weights[part])
            turned = block.flags.c_contiguous  # BLAS then reads it in place
            gram = blas.dsyrk(1.0, block.T if turned else block, 1.0, gram, trans=turned, lower=1, overwrite_c=1)
        return gram
    if rows.size < size:
        columns, weights, used = columns[used][:, rows], weights[used], np.arange(used.size)
    if not worth_compiling(weights.size):
        block = columns[used]
        block.data *= np.repeat(np.sqrt(weights[used]), np.diff(block.indptr))
        return np.asarray((block.T @ block).toarray(order="F"))
    arrays = columns.indptr, columns.indices, columns.data, weights

    def share(start: int, stop: int) -> Vector:
        part = np.zeros((rows.size, rows.size))
        _add_outer_products(used[start:stop], *arrays, part)
        return part

    first, *others = over_ranges(share, used.size, max(rows.size**2, 1))
    return np.asarray(sum(others, first).T)


@kernel()
def _add_outer_products(
    chosen: Indices, starts: Indices, places: Indices, values: Vector, weights: Vector, upper: Vector
) -> None:
    for column in chosen:
        end = np.uint64(starts[column + 1])
        for entry in range(np.uint64(starts[column]), end):
            row, multiple = np.uint64(places[entry]), weights[column] * values[entry]
            for other in range(entry, end):
                upper[row, np.uint64(places[other])] += multiple * values[other]
