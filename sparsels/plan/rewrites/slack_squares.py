"""A variable with a square of its own and one row is that row's residual. QP solvers make their users write fits so.

An equality becomes a least-squares row. A one-sided row becomes a hinged one, if only bounds are then left.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.judge.dual_bound import Dual, admissible_rows
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.matrix import SparseMatrix
from sparsels.plan.rewrites.base import Rewrite


class Slacks(NamedTuple):
    """One for each of these rows, the hinged ones first."""

    rows: Indices
    columns: Indices
    entries: Vector
    hinged: int
    targets: Vector  # of all variables: the objective is ``sum(h (x - targets)^2) / 2`` and a constant


def slack_squares(form: Form) -> Slacks | None:
    """For a diagonal objective and a sparse C. None if the objective is no sum of squares."""
    assert isinstance(form.C, SparseMatrix)
    C, h, slope = form.C.entries, form.curvature, Point(form, np.zeros(form.size)).gradient
    if slope[h == 0].any():
        return None
    targets = -slope / np.where(h > 0, h, 1.0)
    is_lone = (np.bincount(C.indices, minlength=form.size) == 1) & (h > 0) & (form.lb <= targets) & (targets <= form.ub)
    places = np.flatnonzero(is_lone[C.indices])
    rows, columns, entries = np.searchsorted(C.indptr, places, "right") - 1, C.indices[places], C.data[places]
    lower, upper = form.row_lb[rows], form.row_ub[rows]
    # It must be able to bring its row down to an upper limit, and up to a lower one.
    lowers, raises = (np.isinf(np.where(entries * way > 0, form.lb[columns], form.ub[columns])) for way in (1, -1))
    is_hinge = np.isinf(lower) != np.isinf(upper)
    suits = (is_hinge | (lower == upper)) & (lowers | np.isinf(upper)) & (raises | np.isinf(lower)) & (entries != 0)
    chosen = np.flatnonzero(suits)[np.unique(rows[suits], return_index=True)[1]]
    if np.delete(np.diff(C.indptr), rows[chosen]).max(initial=0) > 1:
        chosen = chosen[~is_hinge[chosen]]  # the routes that are quick on hinged rows take no constraint rows
    chosen = chosen[np.argsort(~is_hinge[chosen], kind="stable")]
    return Slacks(rows[chosen], columns[chosen], entries[chosen], int(is_hinge[chosen].sum()), targets)


class RowsAsResiduals(Rewrite):
    """Least squares in the other variables. A has the slacks' rows, and then those variables' own squares."""

    def __init__(self, form: Form) -> None:
        slacks = slack_squares(form)
        assert slacks is not None
        assert isinstance(form.C, SparseMatrix)
        self._slacks, (rows, columns, entries, hinged, targets), h = slacks, slacks, form.curvature
        self._kept = kept = np.delete(np.arange(form.size), columns)
        self._kept_rows = kept_rows = np.delete(np.arange(form.row_lb.size), rows)
        has_upper = np.isfinite(form.row_ub[rows])
        self._weights = np.where(has_upper, 1.0, -1.0) * np.sqrt(h[columns]) / np.abs(entries)
        limits = np.where(has_upper, form.row_ub[rows], form.row_lb[rows]) - entries * targets[columns]
        C: Any = form.C.entries[:, kept]
        fit, roots = C[rows], np.sqrt(h[kept])
        fit.data *= np.repeat(self._weights, np.diff(fit.indptr))
        fit = sp.vstack([fit, sp.diags_array(roots, format="csr")[roots > 0]], format="csr") if roots.any() else fit
        least_squares = Form(
            A=SparseMatrix(fit, form.counter),
            b=np.concatenate([self._weights * limits, (roots * targets[kept])[roots > 0]]),
            hinged=hinged,
            offset=Point(form, targets).objective,
            lb=form.lb[kept],
            ub=form.ub[kept],
            C=SparseMatrix(C[kept_rows], form.counter) if kept_rows.size else None,
            row_lb=form.row_lb[kept_rows],
            row_ub=form.row_ub[kept_rows],
            counter=form.counter,
        )
        super().__init__(form, least_squares)

    def start(self, x: Vector, rows: Vector) -> tuple[Vector | None, Vector | None]:
        return x[self._kept], rows[self._kept_rows]

    def point(self, x: Vector) -> Vector:
        return self._with_slacks(x, Point(self.form, x).residual)

    def offer(self, inner: Judge, outer: Judge) -> None:
        """The bound may rest on another residual than the point's, and then has slacks of its own."""
        best, form = inner.best, self.original
        rows = self._multipliers(inner.rows, inner.residual)
        if outer.offer(self._with_slacks(best.x, best.residual), rows=rows):
            return
        anchor = Point(form, self._with_slacks(best.x, inner.residual))
        outer.offer_dual(Dual(anchor, anchor.residual, admissible_rows(form, rows)))
        if inner.farkas is not None:
            outer.offer_farkas(self._multipliers(inner.farkas, np.zeros(self._weights.size)))

    def _with_slacks(self, x: Vector, residual: Vector) -> Vector:
        whole = self._slacks.targets.copy()
        whole[self._kept] = x
        whole[self._slacks.columns] -= residual[: self._weights.size] / (self._weights * self._slacks.entries)
        return whole

    def _multipliers(self, kept: Vector, residual: Vector) -> Vector:
        rows = np.zeros(self.original.row_lb.size)
        rows[self._kept_rows], rows[self._slacks.rows] = kept, self._weights * residual[: self._weights.size]
        return rows
