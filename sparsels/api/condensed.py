"""Restore least squares from a modelling language's standard form, in which each residual is a variable and a row."""

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Indices, Vector
from sparsels.problems import LeastSquares, QuadraticProgram
from sparsels.result import Result


class Condensed:
    """`problem` is equivalent to `qp`: a minimisation with sparse matrices, and with `A_ub` and `A_eq` as its rows."""

    def __init__(self, qp: QuadraticProgram) -> None:
        assert qp.b_eq is not None
        self._qp, self._A_ub, self._A_eq, self._b_eq = qp, sp.csr_array(qp.A_ub), sp.csr_array(qp.A_eq), qp.b_eq
        self._diagonal = np.zeros(qp.size) if qp.H is None else qp.H.diagonal()
        self._rows, self._residuals, self._entries = self._residual_variables()
        self._kept = np.delete(np.arange(qp.size), self._residuals)
        self._kept_rows = np.delete(np.arange(qp.b_eq.size), self._rows)
        self.problem = self._least_squares() if self._rows.size else qp

    def expand(self, result: Result) -> tuple[Vector, Vector]:
        """The x of `qp` and the multipliers of its `A_eq`, from the result for `problem`."""
        x, eq = np.zeros(self._qp.size), np.zeros(self._b_eq.size)
        x[self._kept], eq[self._kept_rows] = result.x, result.multipliers.eq
        x[self._residuals] = (self._b_eq - self._A_eq @ x)[self._rows] / self._entries
        eq[self._rows] = -(self._diagonal * x)[self._residuals] / self._entries
        return x, eq

    def _residual_variables(self) -> tuple[Indices, Indices, Vector]:
        """Rows, columns and entries of the free variables that have a square, one equality and nothing else."""
        qp, by_column = self._qp, self._A_eq.tocsc()
        by_column.eliminate_zeros()
        is_residual = (self._diagonal > 0) & np.isinf(qp.bounds).all(axis=0) & (np.diff(by_column.indptr) == 1)
        is_residual[self._A_ub.indices] = False
        if qp.H is None or qp.H.count_nonzero() > np.count_nonzero(self._diagonal) or qp.c.any():
            is_residual[:] = False  # the objective is no sum of squares
        columns = np.flatnonzero(is_residual)
        rows, firsts = np.unique(by_column.indices[by_column.indptr[columns]], return_index=True)  # one for each row
        return rows, columns[firsts], by_column.data[by_column.indptr[columns[firsts]]]

    def _least_squares(self) -> LeastSquares:
        qp, kept = self._qp, self._kept
        A_eq, diagonal = self._A_eq[:, kept], self._diagonal[kept]
        roots, ridge = np.sqrt(self._diagonal[self._residuals]) / self._entries, diagonal.min() if kept.size else 0.0
        damping = sp.diags_array(np.sqrt(diagonal - ridge), format="csr")[diagonal > ridge]
        return LeastSquares(
            sp.vstack([sp.diags_array(roots) @ A_eq[self._rows], damping], format="csr"),
            np.pad(roots * self._b_eq[self._rows], (0, damping.shape[0])),
            damp=np.sqrt(ridge),
            bounds=tuple(side[kept] for side in qp.bounds),
            A_ub=self._A_ub[:, kept],
            b_ub=qp.b_ub,
            A_eq=A_eq[self._kept_rows],
            b_eq=self._b_eq[self._kept_rows],
        )
