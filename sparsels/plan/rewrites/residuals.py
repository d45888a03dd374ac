"""The residuals of A's full rows as variables. If the other rows are a damping, the objective is then diagonal."""

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Vector
from sparsels.linalg.matrix import DenseMatrix, SparseMatrix
from sparsels.plan.rewrites.base import Rewrite


class ResidualVariables(Rewrite):
    """For least squares with rows. The variables are x and r, and ``Bx - r = b`` follows the constraint rows."""

    def __init__(self, form: Form) -> None:
        assert form.A is not None
        assert form.C is not None
        self._columns = columns = form.A.columns
        size, count, rows = form.size, len(columns.dense), form.row_lb.size
        rest = sp.csr_array((0, size)) if columns.sparse is None else columns.sparse
        ridge = form.ridge**0.5 * sp.eye_array(size if form.ridge else 0, size)
        A = sp.block_diag([sp.vstack([rest, ridge]), sp.eye_array(count)], format="csr")
        C = np.block([[form.C.dense, np.zeros((rows, count))], [columns.dense, -np.eye(count)]])
        targets, unbounded = form.b[columns.full], np.full(count, np.inf)
        diagonal = Form(
            A=SparseMatrix(A, form.counter),
            b=np.concatenate([form.b[~columns.full], np.zeros(ridge.shape[0] + count)]),
            offset=form.offset,
            lb=np.concatenate([form.lb, -unbounded]),
            ub=np.concatenate([form.ub, unbounded]),
            C=DenseMatrix(C, form.counter),
            row_lb=np.concatenate([form.row_lb, targets]),
            row_ub=np.concatenate([form.row_ub, targets]),
            counter=form.counter,
        )
        super().__init__(form, diagonal)

    def start(self, x: Vector, rows: Vector) -> tuple[Vector | None, Vector | None]:
        residual = self._columns.dense @ x - self.original.b[self._columns.full]
        # It is also the new rows' multiplier, but a poor one unless x is all but optimal.
        return np.concatenate([x, residual]), np.concatenate([rows, np.zeros(residual.size)])

    def point(self, x: Vector) -> Vector:
        return x[: self.original.size]

    def objective(self, x: Vector, value: float | None) -> float | None:
        return None

    def offer(self, inner: Judge, outer: Judge) -> None:
        full, rows = self._columns.full, self.original.row_lb.size
        residual = np.empty(full.size)
        residual[full], residual[~full] = inner.rows[rows:], inner.residual[: np.count_nonzero(~full)]
        if not outer.offer(self.point(inner.best.x), residual=residual, rows=inner.rows[:rows]):
            outer.offer(self.point(inner.last.x), rows=inner.rows[:rows])
        if inner.farkas is not None:
            outer.offer_farkas(inner.farkas[:rows])
