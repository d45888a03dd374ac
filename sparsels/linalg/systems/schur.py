"""A diagonal objective's Newton system, reduced to its rows: ``(C diag(weights) C' + diag(shift)) v = rhs``."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsels.errors import TooLarge
from sparsels.linalg import rates
from sparsels.linalg.arrays import Indices, Sparse, Vector
from sparsels.linalg.factors.base import no_limit
from sparsels.linalg.factors.dense import dense_cost
from sparsels.linalg.factors.pattern import inverse
from sparsels.linalg.krylov import Product, conjugate_gradients
from sparsels.linalg.lazy import cached_property
from sparsels.linalg.matrix import DenseMatrix, Matrix, SparseMatrix
from sparsels.linalg.memory import fits, memory_budget
from sparsels.linalg.products.blocks import order_by_first_column
from sparsels.linalg.structure import entry_count, is_expander
from sparsels.linalg.systems.banded import BandedSystem
from sparsels.linalg.systems.base import System
from sparsels.linalg.systems.choose import has_narrow_band
from sparsels.linalg.systems.direct import DirectSystem
from sparsels.linalg.systems.full_schur import FullSchur

_PER_UNKNOWN = 0.4 * rates.VECTOR_ENTRY  # the vector steps of conjugate gradients, measured at 4 ns
_ANALYSIS_STEPS = 100  # ordering a sparse factor costs about this many steps
_USUAL_STEPS = 20  # and making it about this many, on a plane network; so this many for each digit are no loss
_MOST_STEPS = 2000  # in one solve; a factor that costs more is not made
_FEWEST_STEPS = 8  # for each digit; a factor that costs less is made at once
_FULL_ENOUGH = 0.25  # from this share of entries on, BLAS on all of them beats a loop over those stored


class SchurSystem:
    """A zero weight leaves a column out, and an infinite shift a row.

    A band is factored. Otherwise conjugate gradients get as long as a factor would take, and then give way to it.
    """

    def __init__(self, C: Matrix, check_time: Callable[[], None] = no_limit) -> None:
        self.check_time, self._counter = check_time, C.counter
        self.name = "cg"
        self._spent = 0.0  # seconds of conjugate gradients so far, by `rates`
        self._order: Indices | slice = slice(None)
        self._rank: Indices | slice = slice(None)
        self._sparse: System | None = None
        self._factor_seconds: float | None = None  # of `_sparse`, once that has been looked into
        self._pause = self._next_pause = 0  # updates until conjugate gradients are tried again
        self._factored: Product | None = None
        self._columns: Any
        self._terms = 0.0  # of the full matrix's upper triangle, if the columns are sparse
        if entry_count(C) > _FULL_ENOUGH * C.shape[0] * C.shape[1]:
            self._columns = C.dense.T
        else:
            entries: Sparse = C.sparse
            self._columns = entries.T.tocsr()
            self._terms = float(np.square(np.diff(self._columns.indptr), dtype=np.float64).sum()) / 2
            self._look_for_band(entries)
        self._shift, self._weights = np.zeros(C.shape[0]), np.zeros(0)
        self._inverse_weights: Vector | None = None
        self._whole = self._as_matrix(self._columns)

    @cached_property
    def _most_bytes(self) -> float:
        """For the full matrix, its factor and a thread's share. A small one is spared the asking."""
        return math.inf if fits(3.0 * dense_cost(self._shift.size, definite=True).bytes) else memory_budget() / 3.0

    @cached_property
    def _full(self) -> FullSchur:
        return FullSchur(self._columns)

    @cached_property
    def _is_expander(self) -> bool:
        return is_expander(None, self._whole, self._shift.size)

    @property
    def is_band(self) -> bool:
        """Whether every solve is by a band factor."""
        return self.name == "banded"

    @property
    def is_factored(self) -> bool:
        """Whether the latest solve was by a factor, and so as accurate as rounding allows."""
        return self._factored is not None

    def diagonal(self, weights: Vector) -> Vector:
        """That of ``C diag(weights) C'``."""
        return self._whole.column_squares(weights)[self._rank]

    def analyse(self) -> None:
        """Find out what a sparse factor costs, unless that is known or the full matrix is too cheap to beat."""
        width, size = self._columns.shape
        step, dense = self._step_seconds(width), self._dense_seconds(width)
        if self._factor_seconds is not None:
            return
        self._factor_seconds = math.inf
        if sp.issparse(self._columns) and dense > _USUAL_STEPS * step:
            with contextlib.suppress(TooLarge):
                limit = min(dense, _MOST_STEPS * step)
                self._sparse = DirectSystem(
                    None, self._whole, self.check_time, size=size, fit_rows=width, backend="auto", max_seconds=limit
                )
                self._factor_seconds = self._sparse.seconds

    def update(self, weights: Vector, shift: Vector) -> None:
        """Set the diagonals, which must not change afterwards. The work waits for the first solve."""
        if weights is not self._weights:
            self._weights, self._inverse_weights = weights, None
        self._shift = shift[self._order]
        self._factored = None
        self._pause -= 1

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        """v, by a factor or to the accuracy `rtol`. Raises `Breakdown` if no shift gives a factor."""
        rhs = rhs[self._order]
        if self._factored is None:
            if not self.is_band and (solution := self._iterated(rhs, rtol)) is not None:
                return solution
            self._factored = self._factor()
        return self._factored(rhs)[self._rank]

    def _look_for_band(self, C: Sparse) -> None:
        """Rows sorted by their first column make one band of stacked ones, such as upper and lower limits."""
        order = order_by_first_column(C)
        is_sorted = bool((order[1:] > order[:-1]).all())
        if np.diff(C.indptr).max() ** 2 > C.nnz:
            return
        columns = self._as_matrix(self._columns if is_sorted else C[order].T.tocsr())
        if has_narrow_band(None, columns, C.shape[0]):
            band = BandedSystem(None, columns, self.check_time)
            self._columns, self._sparse, self._factor_seconds, self.name = columns.sparse, band, band.seconds, "banded"
            if not is_sorted:
                self._order, self._rank = order, inverse(order)

    def _iterated(self, rhs: Vector, rtol: float) -> Vector | None:
        """The solution, if conjugate gradients reach it for less than a factor costs."""
        used, digits = np.flatnonzero(self._weights > 0), -math.log10(rtol)
        step, dense, sparse = self._step_seconds(used.size), self._dense_seconds(used.size), self._factor_seconds
        if sparse is None:  # an analysis must first be earned, unless the rows form a mesh or a plane network
            whole = self._step_seconds(self._weights.size)
            sparse = max(_USUAL_STEPS * digits * whole, _ANALYSIS_STEPS * whole - self._spent)
            if sparse < dense and not self._is_expander:
                self.analyse()
                return self._iterated(rhs, rtol)
        worth = min(dense, sparse) / step
        if worth <= _MOST_STEPS and (self._pause > 0 or worth < _FEWEST_STEPS * digits):
            return None
        columns, weights, limit = self._whole, self._weights, int(min(worth, _MOST_STEPS))
        if used.size < weights.size / 2:
            columns, weights = self._as_matrix(self._columns[used]), weights[used]
        solution, steps = self._by_gradients(columns, weights, rhs, rtol, limit)
        self._spent += steps * step
        if steps == limit and self._factor_seconds is None and sparse < dense:
            self.analyse()
            if (self._factor_seconds or 0.0) > 2.0 * sparse:
                return self._iterated(rhs, rtol)
        elif steps < limit or worth > _MOST_STEPS:
            self.name = "cg"
            return solution
        self._pause = self._next_pause = 2 + 2 * self._next_pause
        return None

    def _by_gradients(
        self, columns: Matrix, weights: Vector, rhs: Vector, rtol: float, limit: int
    ) -> tuple[Vector, int]:
        def product(v: Vector) -> Vector:
            return columns.tdot(weights * columns.dot(v))

        scale = 1.0 / (columns.column_squares(weights) + self._shift)
        return conjugate_gradients(product, rhs, scale, rtol, self.check_time, shift=self._shift, limit=limit)

    def _factor(self) -> Product:
        system = self._sparse
        if system is not None:
            system.check_time = self.check_time
            if self._inverse_weights is None:
                self._inverse_weights = 1.0 / self._weights
            system.update(self._shift, self._inverse_weights)
            self.name = system.name
            return lambda rhs: system.step(rhs, 1.0)
        self.name = "dense"
        return self._full.factor(self._weights, self._shift)

    def _step_seconds(self, used: int) -> float:
        size = self._shift.size
        entries = self._columns.size * used / self._columns.shape[0]
        rate = rates.SPARSE_ENTRY if sp.issparse(self._columns) else rates.DENSE_ENTRY
        return float(rates.CALL + rate * entries + _PER_UNKNOWN * (size + used))

    def _dense_seconds(self, used: int) -> float:
        order = int(np.count_nonzero(self._shift < np.inf))
        cost = dense_cost(order, definite=True)
        if cost.bytes > self._most_bytes:
            return np.inf
        if not sp.issparse(self._columns):
            return cost.seconds + used * order * (rates.SPARSE_ENTRY + rates.FLOP * order)
        return cost.seconds + rates.SPARSE_ENTRY * self._terms * used / int(self._columns.shape[0])

    def _as_matrix(self, columns: Any) -> Matrix:
        return SparseMatrix(columns, self._counter) if sp.issparse(columns) else DenseMatrix(columns, self._counter)
