"""Undo a modelling language's standard form: its rows of one entry were bounds, and its extra variables residuals."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Indices, Sparse, Vector
from sparsels.problems import LeastSquares, QuadraticProgram
from sparsels.result import Result


class _Entries(NamedTuple):
    rows: Indices
    columns: Indices
    values: Vector


class Condensed:
    """`problem` is equivalent to `qp`: a minimisation with CSR matrices, and with `A_ub` and `A_eq` as its rows."""

    def __init__(self, qp: QuadraticProgram) -> None:
        assert qp.b_ub is not None and qp.b_eq is not None
        self._qp, self._b_ub, self._b_eq = qp, qp.b_ub, qp.b_eq
        self._A_ub, self._A_eq = sp.csr_array(qp.A_ub), sp.csr_array(qp.A_eq)
        self._bounding, self._lb, self._ub = self._bounds_in_rows()
        self._diagonal = np.zeros(qp.size) if qp.H is None else qp.H.diagonal()
        is_sum_of_squares = qp.H is not None and qp.H.count_nonzero() == np.count_nonzero(self._diagonal)
        self._residuals = self._residual_variables(is_sum_of_squares and not qp.c.any())
        self._kept = np.delete(np.arange(qp.size), self._residuals.columns)
        self._kept_ub = np.delete(np.arange(qp.b_ub.size), self._bounding.rows)
        self._kept_eq = np.delete(np.arange(qp.b_eq.size), self._residuals.rows)
        self.problem = self._condensed()

    def expand(self, result: Result) -> tuple[Vector, Vector, Vector]:
        """The x of `qp`, and the multipliers of its `A_eq` and `A_ub`, from the result for `problem`."""
        x, pressure = np.zeros((2, self._qp.size))
        eq, ub = np.zeros(self._b_eq.size), np.zeros(self._b_ub.size)
        x[self._kept], pressure[self._kept] = result.x, result.multipliers.bounds
        eq[self._kept_eq], ub[self._kept_ub] = result.multipliers.eq, result.multipliers.ub
        rows, columns, values = self._residuals
        x[columns] = (self._b_eq - self._A_eq @ x)[rows] / values
        eq[rows] = -self._diagonal[columns] * x[columns] / values
        rows, columns, values = self._bounding
        is_tightest = self._b_ub[rows] / values == np.where(values > 0, self._ub[columns], self._lb[columns])
        pressed = np.flatnonzero(is_tightest & (values * pressure[columns] > 0))
        pressed = pressed[np.unique(columns[pressed], return_index=True)[1]]  # of equal rows, one takes it all
        ub[rows[pressed]] = pressure[columns[pressed]] / values[pressed]
        return x, eq, ub

    def _bounds_in_rows(self) -> tuple[_Entries, Vector, Vector]:
        """Rows that cross stay rows, so that the solver proves the conflict."""
        rows, columns, values = single = _single_entries(self._A_ub)
        lb, ub = map(np.array, self._qp.bounds)
        limits = self._b_ub[rows] / values
        np.maximum.at(lb, columns[values < 0], limits[values < 0])
        np.minimum.at(ub, columns[values > 0], limits[values > 0])
        return (single, lb, ub) if (lb <= ub).all() else (_chosen(single, rows[:0]), *self._qp.bounds)

    def _residual_variables(self, is_sum_of_squares: bool) -> _Entries:
        """Free variables with a square of their own, that appear in one equality and nowhere else; one for each row."""
        columns, rows, values = _single_entries(sp.csr_array(self._A_eq.T))
        is_residual = is_sum_of_squares & (self._diagonal > 0) & np.isinf(self._lb) & np.isinf(self._ub)
        is_residual[self._A_ub.indices] = False
        found = np.flatnonzero(is_residual[columns])
        return _chosen(_Entries(rows, columns, values), found[np.unique(rows[found], return_index=True)[1]])

    def _condensed(self) -> LeastSquares | QuadraticProgram:
        kept, (rows, columns, values) = self._kept, self._residuals
        A_eq, diagonal = self._A_eq[:, kept], self._diagonal[kept]
        limits = {
            "bounds": (self._lb[kept], self._ub[kept]),
            "A_ub": self._A_ub[self._kept_ub][:, kept],
            "b_ub": self._b_ub[self._kept_ub],
            "A_eq": A_eq[self._kept_eq],
            "b_eq": self._b_eq[self._kept_eq],
        }
        if not rows.size:
            return QuadraticProgram(**vars(self._qp) | limits)
        roots, ridge = np.sqrt(self._diagonal[columns]) / values, diagonal.min() if diagonal.size else 0.0
        damping = sp.diags_array(np.sqrt(diagonal - ridge), format="csr")[diagonal > ridge]
        A = sp.vstack([sp.diags_array(roots) @ A_eq[rows], damping], format="csr")
        b = np.pad(roots * self._b_eq[rows], (0, damping.shape[0]))
        return LeastSquares(A, b, damp=np.sqrt(ridge), **limits)


def _single_entries(matrix: Sparse) -> _Entries:
    """Those that are alone in their row."""
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    single = _Entries(rows, matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]])
    return _chosen(single, np.flatnonzero(single.values))


def _chosen(entries: _Entries, places: Indices) -> _Entries:
    return _Entries(entries.rows[places], entries.columns[places], entries.values[places])
