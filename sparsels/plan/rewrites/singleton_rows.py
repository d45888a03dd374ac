"""A constraint row with one entry is a bound. Modelling tools write bounds so, and most methods want them apart."""

from dataclasses import replace

import numpy as np

from sparsels.form.form import Form
from sparsels.judge.dual_bound import Dual
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.matrix import Matrix, SparseMatrix
from sparsels.plan.rewrites.base import Rewrite
from sparsels.plan.structure import analysis


@analysis
def singleton_rows(form: Form) -> Indices:
    """The rows of a sparse C that have one entry, which is not zero."""
    if not isinstance(form.C, SparseMatrix):
        return np.zeros(0, np.intp)
    rows = np.flatnonzero(np.diff(form.C.sparse.indptr) == 1)
    return np.asarray(rows[form.C.sparse.data[form.C.sparse.indptr[rows]] != 0])


@analysis
def _other_rows(form: Form) -> tuple[Indices, Matrix | None]:
    assert isinstance(form.C, SparseMatrix)
    kept = np.delete(np.arange(form.row_lb.size), singleton_rows(form))
    return kept, SparseMatrix(form.C.sparse[kept], form.counter) if kept.size else None


class RowsAsBounds(Rewrite):
    """The bounds of `form` may have crossed, and then it must not be solved."""

    def __init__(self, form: Form) -> None:
        assert isinstance(form.C, SparseMatrix)
        self._rows, (self._kept, C) = singleton_rows(form), _other_rows(form)
        places = form.C.sparse.indptr[self._rows]
        self._columns, self._entries = form.C.sparse.indices[places], form.C.sparse.data[places]
        self._ends = np.sort([form.row_lb[self._rows] / self._entries, form.row_ub[self._rows] / self._entries], axis=0)
        lb, ub = np.array(form.lb), np.array(form.ub)
        np.maximum.at(lb, self._columns, self._ends[0])
        np.minimum.at(ub, self._columns, self._ends[1])
        row_lb, row_ub = form.row_lb[self._kept], form.row_ub[self._kept]
        super().__init__(form, replace(form, lb=lb, ub=ub, C=C, row_lb=row_lb, row_ub=row_ub))

    def start(self, x: Vector, rows: Vector) -> tuple[Vector | None, Vector | None]:
        return x, rows[self._kept]

    def offer(self, inner: Judge, outer: Judge) -> None:
        best, form = inner.best, self.form
        slope = Dual(best, inner.residual, inner.rows).w
        # A slope away from its bound is better paid for by curvature, where there is any.
        is_pressed = best.x == np.where(slope > 0, form.lb, form.ub)
        for taken in (slope * is_pressed, slope):
            if outer.offer(best.x, residual=inner.residual, rows=self._multipliers(inner.rows, taken)):
                return
        if inner.farkas is not None and form.C is not None:
            outer.offer_farkas(self._multipliers(inner.farkas, form.C.tdot(inner.farkas)))
        if inner.ray is not None:
            outer.offer_ray(inner.ray)

    def _multipliers(self, kept: Vector, slope: Vector) -> Vector:
        """Those of all rows. One row that gives a variable's bound takes up the slope against it."""
        form, columns = self.form, self._columns
        gives = np.where(slope[columns] > 0, self._ends[0] == form.lb[columns], self._ends[1] == form.ub[columns])
        chosen = np.flatnonzero(gives)
        chosen = chosen[np.unique(columns[chosen], return_index=True)[1]]
        rows = np.zeros(self.original.row_lb.size)
        rows[self._kept], rows[self._rows[chosen]] = kept, -slope[columns[chosen]] / self._entries[chosen]
        return rows
