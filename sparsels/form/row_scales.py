"""Sizes by which constraint rows, variables and multipliers are measured, in whatever units they came."""

import numpy as np

from sparsels.linalg.arrays import MatrixLike, Vector, magnitudes
from sparsels.linalg.equilibration import Limits, equilibrate, probed_units
from sparsels.linalg.fused import Value
from sparsels.linalg.lazy import cached_property
from sparsels.linalg.matrix import DenseMatrix, Matrix


class RowScales:
    """The units of `equilibrate`, and the sizes of the terms in C x and C' m.

    The methods also take several points at once, one a row.
    """

    def __init__(self, C: Matrix, curvature: Vector, slope: Vector | None, bounds: Limits, limits: Limits) -> None:
        self._C, self._curvature, self._rest = C, curvature, (slope, bounds, limits)
        self._magnitudes: MatrixLike | None = None
        self.lengths: Value = C.longest_line[0]  # the number of entries in each row
        if isinstance(C, DenseMatrix):
            self._magnitudes = np.abs(C.entries)
            self.lengths = np.add.reduce(C.entries != 0, axis=1)
        elif C.sparse is not None:
            self._magnitudes = magnitudes(C.sparse)
            if not C.sparse.data.all():
                self._magnitudes = self._magnitudes.copy()
                self._magnitudes.eliminate_zeros()
            self.lengths = np.diff(self._magnitudes.indptr)
        self.has_empty_row = np.count_nonzero(self.lengths) < np.size(self.lengths)

    def for_vectors(self, slope: Vector | None, bounds: Limits, limits: Limits) -> "RowScales":
        """For the same matrices. The units are kept if they did not depend on the vectors."""
        other = object.__new__(RowScales)
        vars(other).update(vars(self), _rest=(slope, bounds, limits))
        if self.has_empty_row or np.count_nonzero(self._curvature) < self._curvature.size:
            vars(other).pop("_units", None)
        return other

    @property
    def variables(self) -> Vector:
        return self._units[0]

    @property
    def rows(self) -> Vector:
        return self._units[1]

    def terms(self, x: Vector) -> Vector:
        """|C||x|, or for an operator an estimate."""
        if self._magnitudes is None:
            return np.asarray(self.rows * _mean_size(x / self.variables))
        return np.asarray((self._magnitudes @ np.abs(x).T).T)

    def transposed_terms(self, multipliers: Vector) -> Vector:
        """|C|'|m|, or for an operator an estimate."""
        if self._magnitudes is None:
            return np.asarray(np.abs(multipliers * self.rows).max(axis=-1, keepdims=True) / self.variables)
        return np.asarray((self._transposed @ np.abs(multipliers).T).T)

    def typical_point(self, x: Vector) -> Vector:
        """The size that each variable would have if all were alike in their own units."""
        return np.asarray(self.variables * _mean_size(x / self.variables))

    def typical_multipliers(self, multipliers: Vector) -> Vector:
        """Likewise for the multipliers."""
        return np.asarray(_mean_size(multipliers * self.rows) / self.rows)

    @cached_property
    def _transposed(self) -> MatrixLike:
        assert self._magnitudes is not None
        return self._magnitudes.T

    @cached_property
    def _units(self) -> tuple[Vector, Vector]:
        if self._magnitudes is None:
            return probed_units(self._C, self._curvature)
        return equilibrate(self._magnitudes, self._curvature, *self._rest)


def _mean_size(values: Vector) -> Vector:
    return np.asarray(np.add.reduce(np.abs(values), axis=-1, keepdims=True) / max(1, values.shape[-1]))
