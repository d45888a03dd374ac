"""A row and its negative are one row with two limits. With ``A_ub`` alone, callers must write a range so."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.matrix import DenseMatrix, Matrix, SparseMatrix
from sparsels.plan.rewrites.base import Rewrite
from sparsels.plan.structure import analysis

_FEWEST = 0.25  # of the rows that must go, to repay a copy of the rest and a second judge


class Pairs(NamedTuple):
    C: Matrix  # without the later row of each pair
    kept: Indices
    places: Indices  # of the pairs' earlier rows, among those kept
    partners: Indices  # their later rows


@analysis
def opposite_rows(form: Form) -> Pairs | None:
    """None if they are few. A row's negative has exactly the negative product with a random vector."""
    C = form.C
    if not isinstance(C, DenseMatrix | SparseMatrix):
        return None
    keys = C.dot(np.random.default_rng(0).random(form.size))
    if np.count_nonzero(np.diff(np.sort(np.abs(keys))) == 0) < _FEWEST * keys.size:  # ten times as quick as `argsort`
        return None
    rising, falling = np.flatnonzero(keys > 0), np.flatnonzero(keys < 0)
    _, up, down = np.intersect1d(keys[rising], -keys[falling], return_indices=True)
    earlier, partners = np.minimum(rising[up], falling[down]), np.maximum(rising[up], falling[down])
    if partners.size < _FEWEST * keys.size:
        return None
    is_kept = np.ones(keys.size, np.bool_)
    is_kept[partners] = False
    kept = np.flatnonzero(is_kept)
    return Pairs(type(C)(C.entries[kept], form.counter), kept, np.cumsum(is_kept)[earlier] - 1, partners)


class TwoSidedRows(Rewrite):
    """The limits of `form` may have crossed, and then it must not be solved."""

    def __init__(self, form: Form) -> None:
        pairs = opposite_rows(form)
        assert pairs is not None
        C, self._kept, self._places, self._partners = pairs
        lower, upper = form.row_lb[self._kept], form.row_ub[self._kept]
        lower[self._places] = np.maximum(lower[self._places], -form.row_ub[self._partners])
        upper[self._places] = np.minimum(upper[self._places], -form.row_lb[self._partners])
        super().__init__(form, replace(form, C=C, row_lb=lower, row_ub=upper))

    def start(self, x: Vector, rows: Vector) -> tuple[Vector | None, Vector | None]:
        merged = rows[self._kept]
        merged[self._places] -= rows[self._partners]
        return x, merged

    def multipliers(self, rows: Vector) -> Vector:
        """Each goes to the row that gave the limit on which it presses."""
        form, original, kept = self.form, self.original, self._kept
        is_own = np.where(rows > 0, form.row_ub == original.row_ub[kept], form.row_lb == original.row_lb[kept])
        spread = np.zeros(original.row_lb.size)
        spread[kept], spread[self._partners] = rows * is_own, np.where(is_own, 0.0, -rows)[self._places]
        return spread
