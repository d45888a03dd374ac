"""The dual of a diagonal objective: least squares in one multiplier for each finite limit.

With ``x = -(g + N'u) / h`` it is to minimise ``|(g + N'u) / sqrt(h)|^2 / 2 + limits'u``, where u is positive at upper
limits and negative at lower ones. Many dense rows on few variables make this wide, with few multipliers off zero.
"""

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Vector
from sparsels.linalg.matrix import DenseMatrix
from sparsels.plan.rewrites.base import Rewrite


class DenseDual(Rewrite):
    """For a form whose objective is diagonal, with curvature in every variable. Rows come first in N, then bounds."""

    def __init__(self, form: Form) -> None:
        assert form.C is not None
        lower, upper = np.concatenate([form.row_lb, form.lb]), np.concatenate([form.row_ub, form.ub])
        above, below = np.flatnonzero(upper < np.inf), np.flatnonzero((lower > -np.inf) & (lower < upper))
        self._limits = np.concatenate([above, below])  # the row or bound of each multiplier
        self._roots, rows = np.sqrt(form.curvature), form.row_lb.size
        N, is_row = np.zeros((self._limits.size, form.size)), self._limits < rows
        N[is_row] = form.C.dense[self._limits[is_row]]
        N[~is_row, self._limits[~is_row] - rows] = 1.0
        N /= self._roots
        origin = Point(form, np.zeros(form.size))
        dual = Form(
            A=DenseMatrix(N.T, form.counter),
            b=-origin.gradient / self._roots,
            c=np.concatenate([upper[above], lower[below]]),
            offset=-origin.objective,
            lb=np.concatenate([np.where(lower[above] == upper[above], -np.inf, 0.0), np.full(below.size, -np.inf)]),
            ub=np.concatenate([np.full(above.size, np.inf), np.zeros(below.size)]),
            counter=form.counter,
        )
        super().__init__(form, dual)

    def start(self, x: Vector, rows: Vector) -> tuple[Vector | None, Vector | None]:
        return self.form.clip(np.pad(rows, (0, x.size))[self._limits]), None

    def point(self, x: Vector) -> Vector:
        return self.original.clip(-Point(self.form, x).residual / self._roots)

    def objective(self, x: Vector, value: float | None) -> float | None:
        return None

    def offer(self, inner: Judge, outer: Judge) -> None:
        u, form, rows = inner.best.x, self.original, self.original.row_lb.size
        forces = self._summed(u)
        x = np.where(forces[rows:] > 0, form.ub, np.where(forces[rows:] < 0, form.lb, self.point(u)))
        outer.offer(x, rows=forces[:rows])
        if inner.ray is not None:
            outer.offer_farkas(self._summed(inner.ray)[:rows])

    def _summed(self, u: Vector) -> Vector:
        return np.bincount(self._limits, u, self.original.row_lb.size + self.original.size).astype(np.float64)
