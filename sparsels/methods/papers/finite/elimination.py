"""Lawson and Hanson's changes of variables: remove equalities (23.42), then make the objective a distance (23.39)."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr, solve_triangular, svd

from sparsels.linalg.arrays import MatrixLike, Sparse, Vector
from sparsels.linalg.memory import require_memory
from sparsels.methods.papers.finite.rounding import noise_level

_WORKING_COPIES = 5  # dense arrays held at once: K, E K, its singular vectors, the directions and the turned rows


class Elimination:
    """Directions that keep ``C t`` constant and that E maps to orthogonal vectors, of length `stretches`.

    Dependent equalities are left out. Without equalities, an E that is diagonal already keeps everything sparse.
    """

    directions: MatrixLike
    stretches: Vector

    def __init__(self, E: Sparse, C: Sparse, other_rows: int) -> None:
        self._C, size = C, E.shape[1]
        if not C.shape[0] and np.diff(E.indptr).max(initial=0) <= 1:
            self._across, self._triangle, self._kept = np.zeros((size, 0)), np.zeros((0, 0)), np.zeros(0, dtype=int)
            self.directions, self.stretches = sp.eye_array(size, format="csr"), np.sqrt((E * E).sum(axis=0))
            return
        rows = size + E.shape[0] + C.shape[0] + other_rows
        require_memory(8.0 * _WORKING_COPIES * rows * size, "the dense change of variables", 'use method="auto"')
        K, R, order = qr(C.toarray().T, pivoting=True, check_finite=False)
        pivots = np.abs(R.diagonal())
        rank = np.count_nonzero(pivots > noise_level(size) * pivots.max(initial=0.0))
        self._across, self._triangle, self._kept = K[:, :rank], R[:rank, :rank], order[:rank]
        self.stretches, turn = _singular_values(E @ K[:, rank:])
        self.directions = K[:, rank:] @ turn

    def correction(self, shortfall: Vector) -> Vector:
        """The shortest step that raises ``C t`` by `shortfall`."""
        return np.asarray(self._across @ _solved(self._triangle, shortfall[self._kept], "T"))

    def multipliers(self, gradient: Vector) -> Vector:
        """The v with ``C'v = gradient``. The second solve gives small entries the digits that large ones took."""
        v = np.zeros(self._C.shape[0])
        for _ in range(2):
            v[self._kept] += _solved(self._triangle, (gradient - v @ self._C) @ self._across, "N")
        return v


def _solved(triangle: Vector, rhs: Vector, transposed: str) -> Vector:
    return np.asarray(solve_triangular(triangle, rhs, trans=transposed, check_finite=False))


def _singular_values(matrix: Vector) -> tuple[Vector, Vector]:
    """One for each column, and the right singular vectors."""
    rows, columns = matrix.shape
    square = np.zeros((columns, columns))
    square[: min(rows, columns)] = np.linalg.qr(matrix, mode="r")
    try:
        _, values, turn = svd(square, check_finite=False)
    except np.linalg.LinAlgError:  # the divide-and-conquer driver fails to converge now and then
        _, values, turn = svd(square, check_finite=False, lapack_driver="gesvd")
    return values, turn.T
