"""A few variables with neither bounds nor damping, such as an intercept or a baseline, among many that have them.

A bound needs their entries of w to vanish to rounding, which an iteration reaches long after the optimum. Projecting y
off their columns does it at once, and costs the gap only the square of the change.
"""

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.fused import dot
from sparsels.linalg.krylov import along

_MOST = 16  # each takes a product, and a vector of memory
_OTHERS_FOR_EACH = 100  # variables; a smaller problem gets Newton steps on all of them


class FreeColumns:
    """The columns of A at `indices`, scaled to unit length."""

    def __init__(self, form: Form, indices: Indices) -> None:
        assert form.A is not None
        self.indices, self._hinged, self._lengths = indices, form.hinged, form.A.column_norms[indices]
        self._columns = [form.A.dot(1.0 * (np.arange(form.size) == j)) / form.A.column_norms[j] for j in indices]
        self._gram = self._products(self._columns)

    def change(self, y: Vector, w: Vector) -> Vector:
        """A short change of y that takes `w` out of these columns. Hinged rows move in proportion to y."""
        moves, gram = self._columns, self._gram
        if self._hinged:
            weights, hinged = np.ones(y.size), y[: self._hinged]
            weights[: self._hinged] = hinged / (hinged.max() or 1.0)
            moves = [weights * column for column in moves]
            gram = self._products(moves)
        total = np.zeros(y.size)
        if np.isfinite(gram).all() and np.isfinite(w).all():
            for multiple, move in zip(np.linalg.lstsq(gram, -w / self._lengths, rcond=None)[0], moves, strict=True):
                along(total, multiple, move, out=(total,))
        return total

    def slopes(self, y: Vector) -> Vector:
        """Their entries of A'y."""
        return np.asarray(self._lengths * [dot(column, y) for column in self._columns])

    def _products(self, moves: list[Vector]) -> Vector:
        return np.array([[dot(column, move) for move in moves] for column in self._columns])


def free_columns(form: Form) -> FreeColumns | None:
    """Those of a least-squares problem in a box, if it has any and they are few."""
    if form.A is None or form.H is not None or form.C is not None or form.ridge or form.size < _OTHERS_FOR_EACH:
        return None
    is_free = np.isinf(form.lb) & np.isinf(form.ub) & (form.curvature > 0)
    if is_free.any() and form.singleton_curvature is not None:
        is_free &= form.singleton_curvature == 0
    indices = np.flatnonzero(is_free)
    return FreeColumns(form, indices) if 0 < indices.size <= min(_MOST, form.size / _OTHERS_FOR_EACH) else None
