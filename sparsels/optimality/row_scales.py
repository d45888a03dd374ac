"""Sizes by which constraint rows and their multipliers are measured, in whatever units they came."""

from functools import cached_property

import numpy as np

from sparsels.arrays import Sparse, Vector
from sparsels.linalg.matrix import Matrix

_PROBES = 8


class RowScales:
    """The sizes of the terms in C x and C' m."""

    def __init__(self, C: Matrix) -> None:
        self._C = C
        self._magnitudes: Sparse | None = None if C.sparse is None else abs(C.sparse)

    def terms(self, x: Vector) -> Vector:
        """|C||x|."""
        if self._magnitudes is None:
            return self._row_norms * np.abs(x * self._columns).max(initial=0.0)
        return np.asarray(self._magnitudes @ np.abs(x))

    def transposed_terms(self, rows: Vector) -> Vector:
        """|C|'|m|."""
        if self._magnitudes is None:
            return self._C.column_norms * np.abs(rows).max(initial=0.0)
        return np.asarray(self._magnitudes.T @ np.abs(rows))

    @cached_property
    def _columns(self) -> Vector:
        return self._C.column_norms

    @cached_property
    def _row_norms(self) -> Vector:
        rng = np.random.default_rng(0)
        lengths = np.where(self._columns > 0, self._columns, 1.0)
        squares = sum(self._C.dot(rng.standard_normal(lengths.size) / lengths) ** 2 for _ in range(_PROBES))
        return np.asarray(np.sqrt(squares / _PROBES))
