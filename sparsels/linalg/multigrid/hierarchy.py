"""Build coarser and coarser matrices by smoothed aggregation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Sparse, Vector
from sparsels.linalg.matrix import Counter, Matrix, SparseMatrix
from sparsels.linalg.multigrid.relaxation import GaussSeidel, Jacobi
from sparsels.linalg.products.blocks import by_blocks, rows_of

FEWEST_COMPILED = 10_000  # unknowns of a mesh; the interior method solves a smaller one before the compiler has loaded
COARSEST = 40  # unknowns; a dense inverse of this order costs less than the calls of one more level
_MOST_LEVELS = 20  # a safeguard: even halving takes a million unknowns down to one in 20
_WEAK = 0.2  # a coupling below this share of its two rows' strongest joins no aggregate
_SMOOTHING = 1.6  # over the row's absolute sum, which overstates the largest eigenvalue
_MOST_GROWTH = 1.5  # of the entries, from one level to the next
_SAMPLED_ROWS = 16  # of the next level, to foresee its entries
_LEAST_SHRINKING = 0.6  # of the unknowns; a level that keeps more costs more than it helps


@dataclass(eq=False)
class Level:
    """A symmetric positive semidefinite matrix, and how values pass to and from the next, coarser, level."""

    matrix: Matrix
    smoother: GaussSeidel | Jacobi
    prolong: Matrix | None = None
    restrict: Matrix | None = None

    @cached_property
    def steps(self) -> Vector:
        """The inverse of the diagonal, and zero where that is zero."""
        diagonal = self.matrix.diagonal
        return np.divide(1.0, diagonal, out=np.zeros(diagonal.size), where=diagonal > 0)

    @cached_property
    def row_sums(self) -> Vector:
        return self.matrix.dot(np.ones(self.matrix.shape[0]))


def build_levels(matrix: Matrix, check_time: Callable[[], None]) -> list[Level]:
    """From `matrix` down. The last level may be large, if it does not coarsen; it is then only relaxed."""
    smoother = GaussSeidel if matrix.shape[0] >= FEWEST_COMPILED else Jacobi
    levels = [Level(matrix, smoother(matrix.sparse))]
    for _ in range(_MOST_LEVELS):
        fine = levels[-1]
        P = _prolongation(fine.matrix.sparse, check_time) if fine.matrix.shape[0] > COARSEST else None
        if P is None:
            break
        R = P.T.tocsr()
        coarse = _galerkin(R, fine.matrix.sparse, P, check_time)
        fine.prolong, fine.restrict = SparseMatrix(P, Counter()), SparseMatrix(R, Counter())
        levels.append(Level(SparseMatrix(coarse, Counter()), smoother(coarse)))
    return levels


def _prolongation(A: Sparse, check_time: Callable[[], None]) -> Sparse | None:
    """Constants on aggregates, smoothed by a Jacobi step. None if A does not coarsen."""
    from pyamg.aggregation import standard_aggregation  # unlike PyAMG's full set-ups, it draws no random numbers

    strong = _strong_part(A, check_time)
    found, _ = standard_aggregation(strong)
    if not found.nnz or found.shape[1] > _LEAST_SHRINKING * found.shape[0]:
        return None
    members, ones = sp.csr_array(found, dtype=np.float64), np.ones(A.shape[0])
    least = 1.1 * _SMOOTHING * strong.diagonal()  # keeps every weight positive, which a cycle within bounds relies on

    def smoothed(rows: slice) -> Sparse:
        block = rows_of(strong, rows)
        sizes, change = np.maximum(abs(block) @ ones, least[rows]), block @ members
        change.data *= np.repeat(_SMOOTHING / np.where(sizes > 0, sizes, 1.0), np.diff(change.indptr))
        return rows_of(members, rows) - change

    P = by_blocks(smoothed, strong, check_time)
    # Around a dense row, or in a random graph, smoothing would fill the coarse matrix.
    sample = P[:, :: 1 + P.shape[1] // _SAMPLED_ROWS].T.tocsr()
    entries = (sample @ A @ P).nnz * P.shape[1] / sample.shape[0]
    return P if entries <= _MOST_GROWTH * A.nnz else members


def _strong_part(A: Sparse, check_time: Callable[[], None]) -> Sparse:
    """A with weak and positive couplings moved to the diagonal, and with the 32-bit indices that PyAMG wants."""
    A = sp.csr_array((A.data, A.indices.astype(np.int32, copy=False), A.indptr.astype(np.int32, copy=False)), A.shape)
    lengths, roots = np.diff(A.indptr), np.zeros(A.shape[0])
    filled = lengths > 0
    roots[filled] = np.sqrt(_WEAK * np.maximum(-np.minimum.reduceat(A.data, A.indptr[:-1][filled]), 0.0))
    if np.count_nonzero(A.data >= -(roots.max() ** 2)) <= np.count_nonzero(filled):  # the diagonal alone
        return A

    def filtered(rows: slice) -> Sparse:
        block = rows_of(A, rows)
        weak = block.data >= -roots[block.indices] * np.repeat(roots[rows], lengths[rows])
        moved = sp.csr_array((block.data * weak, block.indices, block.indptr), block.shape)
        lumped = sp.diags_array(moved @ np.ones(A.shape[1]), offsets=rows.start, shape=block.shape, format="csr")
        return block - moved + lumped

    return by_blocks(filtered, A, check_time)


def _galerkin(R: Sparse, A: Sparse, P: Sparse, check_time: Callable[[], None]) -> Sparse:
    return by_blocks(lambda rows: rows_of(R, rows) @ A @ P, R, check_time)
