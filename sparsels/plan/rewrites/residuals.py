"""The residuals of A's coupling rows as variables. The other rows are a damping, so the objective is then diagonal."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Mask, Vector
from sparsels.linalg.matrix import DenseMatrix, Matrix, SparseMatrix
from sparsels.plan.rewrites.base import Rewrite


class ResidualVariables(Rewrite):
    """For least squares. The variables are x and r, and ``Bx - r = b`` follows any constraint rows.

    B is made of the full rows of A if `is_dense`, and else of all that have several entries.
    """

    def __init__(self, form: Form, *, is_dense: bool) -> None:
        assert form.A is not None
        self._coupling, self._B, rest = _split(form.A, is_dense)
        size, count, rows = form.size, self._B.shape[0], form.row_lb.size
        ridge = form.ridge**0.5 * sp.eye_array(size if form.ridge else 0, size)
        A = sp.block_diag([sp.vstack([rest, ridge]), sp.eye_array(count)], format="csr")
        C: Matrix
        if is_dense:
            assert form.C is not None  # without rows, `small_side` takes a dense fit
            blocks = [[form.C.dense, np.zeros((rows, count))], [self._B, -np.eye(count)]]
            C = DenseMatrix(np.block(blocks), form.counter)
        else:
            left = self._B if form.C is None else sp.vstack([form.C.sparse, self._B], format="csr")
            right = -sp.eye_array(rows + count, count, k=-rows, format="csr")
            C = SparseMatrix(sp.hstack([left, right], format="csr"), form.counter)
        targets, unbounded = form.b[self._coupling], np.full(count, np.inf)
        diagonal = Form(
            A=SparseMatrix(A, form.counter),
            b=np.concatenate([form.b[~self._coupling], np.zeros(ridge.shape[0] + count)]),
            offset=form.offset,
            lb=np.concatenate([form.lb, -unbounded]),
            ub=np.concatenate([form.ub, unbounded]),
            C=C,
            row_lb=np.concatenate([form.row_lb, targets]),
            row_ub=np.concatenate([form.row_ub, targets]),
            counter=form.counter,
        )
        super().__init__(form, diagonal)

    def start(self, x: Vector, rows: Vector) -> tuple[Vector | None, Vector | None]:
        residual = self._B @ x - self.original.b[self._coupling]
        # It is also the new rows' multiplier, but a poor one unless x is all but optimal.
        return np.concatenate([x, residual]), np.concatenate([rows, np.zeros(residual.size)])

    def point(self, x: Vector) -> Vector:
        return x[: self.original.size]

    def objective(self, x: Vector, value: float | None) -> float | None:
        return None

    def offer(self, inner: Judge, outer: Judge) -> None:
        coupling, rows = self._coupling, self.original.row_lb.size
        residual = np.empty(coupling.size)
        residual[coupling], residual[~coupling] = inner.rows[rows:], inner.residual[: np.count_nonzero(~coupling)]
        if not outer.offer(self.point(inner.best.x), residual=residual, rows=inner.rows[:rows]):
            outer.offer(self.point(inner.last.x), rows=inner.rows[:rows])
        if inner.farkas is not None and rows:
            outer.offer_farkas(inner.farkas[:rows])


def _split(A: Matrix, is_dense: bool) -> tuple[Mask, Any, Any]:
    """Which rows couple the variables, those rows, and the others."""
    if is_dense:
        columns = A.columns
        return columns.full, columns.dense, sp.csr_array((0, A.shape[1])) if columns.sparse is None else columns.sparse
    entries: Any = A.sparse
    coupling = np.diff(entries.indptr) > 1
    return coupling, entries[coupling], entries[~coupling]
