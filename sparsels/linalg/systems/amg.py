"""Conjugate gradients, preconditioned by algebraic multigrid."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sparsels.errors import InvalidProblem
from sparsels.linalg.arrays import Sparse, Vector
from sparsels.linalg.matrix import Counter, Matrix, SparseMatrix
from sparsels.linalg.multigrid.cycles import Preconditioner
from sparsels.linalg.multigrid.hierarchy import Level, build_levels
from sparsels.linalg.systems.cg import CgSystem

_GRAM_GROWTH = 10  # terms of B'B for each entry of B: those of a 9-point stencil
_SMALL_GRAM = 2e6  # terms that take some milliseconds, and are always allowed
_FEWEST_CYCLED = 40  # unknowns; up to here the plain iteration ends exactly, for less than a set-up costs


class AmgSystem(CgSystem):
    """The hierarchy is that of ``H + B' B / E``. It is kept while E stays the same, whatever D does.

    Multigrid pays where that matrix is like a Laplacian. Elsewhere it is valid, and little better than its smoother.
    """

    name = "amg"

    def __init__(self, H: Matrix | None, B: Matrix | None, check_time: Callable[[], None]) -> None:
        super().__init__(H, B, check_time)
        if any(matrix is not None and matrix.sparse is None for matrix in (H, B)):
            raise InvalidProblem(
                'linear_solver="amg" needs the entries of every matrix, but one is an operator; '
                'use "cg" or "lsqr", or pass a sparse matrix'
            )
        self._levels: list[Level] = []
        self._built_for = np.zeros(0)
        self._left_out: Vector | float = 0.0  # the diagonal of the rows that are too long to fold in

    def update(self, D: Vector, E: Vector) -> None:
        super().update(D, E)
        self.precondition = None
        # A few unknowns are solved exactly by the plain iteration, which keeps its basis orthogonal.
        if np.count_nonzero(self.free) <= _FEWEST_CYCLED or (self.H is None and self.B is None):
            return
        if not (self._levels and np.array_equal(self.weights, self._built_for)):
            self._levels, self._built_for = [], np.array(self.weights)
            self._levels = build_levels(self._normal_matrix(), self.check_time)
        extra = D + self._left_out
        flat = self._levels[0].matrix.diagonal + extra <= 0
        extra[flat] = 1.0 / self.scale[flat]
        self.precondition = Preconditioner(self._levels, extra)

    def _normal_matrix(self) -> Matrix:
        if self.B is None:
            assert self.H is not None
            return self.H
        B: Sparse = self.B.sparse
        lengths = np.diff(B.indptr).astype(np.float64)
        shortest_first = np.argsort(lengths, kind="stable")
        is_long = np.empty(lengths.size, bool)
        is_long[shortest_first] = np.cumsum(lengths[shortest_first] ** 2) > max(_GRAM_GROWTH * B.nnz, _SMALL_GRAM)
        self._left_out = self.B.column_squares(self.weights * is_long) if is_long.any() else 0.0
        kept = np.flatnonzero(~is_long & (self.weights > 0))
        rows = sp.diags_array(np.sqrt(self.weights[kept])) @ B[kept]
        total = sp.csr_array(rows.T @ rows if self.H is None else rows.T @ rows + self.H.sparse)
        total.sum_duplicates()
        return SparseMatrix(total, Counter())
