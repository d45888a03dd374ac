"""The constraint rows as hinged least-squares rows, whose sum of squares measures their violation."""

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.linalg.arrays import Sparse, Vector
from sparsels.linalg.lazy import cached_property
from sparsels.linalg.matrix import Counter, Matrix, SparseMatrix


class Violation:
    """One hinged row for each finite limit of an inequality, then one plain row for each equality, all weighted."""

    def __init__(self, form: Form, weights: Vector) -> None:
        assert form.C is not None
        self._original = form
        equal = form.row_lb == form.row_ub
        upper, lower = (np.flatnonzero(np.isfinite(limit) & ~equal) for limit in (form.row_ub, form.row_lb))
        rows = np.concatenate([upper, lower, np.flatnonzero(equal)])
        is_lower = (np.arange(rows.size) >= upper.size) & (np.arange(rows.size) < upper.size + lower.size)
        factors = np.where(is_lower, -1.0, 1.0) * weights[rows]
        self._selection = sp.csr_array((factors, rows, np.arange(rows.size + 1)), shape=(rows.size, equal.size))
        self.hinged = upper.size + lower.size
        self.b: Vector = factors * np.where(is_lower, form.row_lb[rows], form.row_ub[rows])
        self.A = _selected(self._selection, form.C)

    def form(self) -> Form:
        """Minimise the squared violation over the box."""
        original = self._original
        return Form(lb=original.lb, ub=original.ub, counter=original.counter, A=self.A, b=self.b, hinged=self.hinged)

    def multipliers(self, residual: Vector) -> Vector:
        """Multipliers m of the original rows, with ``C'm = A' residual``."""
        return np.asarray(self._selection.T @ residual)

    def residual_for(self, multipliers: Vector) -> Vector:
        """The reverse of `multipliers`."""
        residual = np.asarray(self._selection @ multipliers / self._selection.data**2)
        residual[: self.hinged] = residual[: self.hinged].clip(min=0.0)
        return residual


def _selected(selection: Sparse, C: Matrix) -> Matrix:
    if C.sparse is None:
        return _Selected(selection, C)
    entries = selection @ C.sparse
    entries.sort_indices()
    return SparseMatrix(entries, C.counter)


class _Selected(Matrix):
    """Weighted rows of a matrix that is known by its products."""

    def __init__(self, selection: Sparse, C: Matrix) -> None:
        super().__init__((selection.shape[0], C.shape[1]), Counter())
        self._selection, self._transposed, self._C = selection, selection.T, C

    def _dot(self, x: Vector) -> Vector:
        return np.asarray(self._selection @ self._C.dot(x))

    def _tdot(self, y: Vector) -> Vector:
        return self._C.tdot(self._transposed @ y)

    @cached_property
    def column_norms(self) -> Vector:
        return np.sqrt(self._probed_squares(1.0))

    @cached_property
    def longest_line(self) -> tuple[int, int]:
        return self._C.longest_line
