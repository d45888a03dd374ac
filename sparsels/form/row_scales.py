"""Sizes by which constraint rows, variables and multipliers are measured, in whatever units they came."""

import numpy as np

from sparsels.linalg.arrays import Sparse, Vector
from sparsels.linalg.equilibration import Limits, equilibrate, probed_units
from sparsels.linalg.matrix import Matrix


class RowScales:
    """The units of `equilibrate`, and the sizes of the terms in C x and C' m.

    The methods also take several points at once, one a row.
    """

    def __init__(self, C: Matrix, curvature: Vector, slope: Vector | None, bounds: Limits, limits: Limits) -> None:
        self._magnitudes: Sparse | None = None if C.sparse is None else abs(C.sparse)
        if self._magnitudes is None:
            self.variables, self.rows = probed_units(C, curvature)
        else:
            self._magnitudes.eliminate_zeros()
            self._transposed = self._magnitudes.T
            self.variables, self.rows = equilibrate(self._magnitudes, curvature, slope, bounds, limits)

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


def _mean_size(values: Vector) -> Vector:
    return np.asarray(np.abs(values).sum(axis=-1, keepdims=True) / max(1, values.shape[-1]))
