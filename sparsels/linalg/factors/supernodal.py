"""A left-looking supernodal LDL' on all cores, for definite and quasi-definite matrices alike.

CHOLMOD's supernodal code takes only definite ones, and QDLDL has none.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.factors import panel_kernels
from sparsels.linalg.factors.base import Factor, FactorCost, no_limit, require_pivots
from sparsels.linalg.factors.elimination import Elimination
from sparsels.linalg.factors.native import DGEMM
from sparsels.linalg.factors.panels import Panels, lay_out, schedule
from sparsels.linalg.factors.pattern import Pattern
from sparsels.linalg.threads import in_parallel, thread_count


class SupernodalFactor(Factor):
    """Columns of like pattern form dense panels, so that BLAS does most of the arithmetic."""

    name = "ldl"

    def __init__(self, pattern: Pattern, elimination: Elimination, definite: bool, cost: FactorCost) -> None:
        self._order, self._panels, parent = lay_out(pattern, elimination)
        self._schedule = schedule(self._panels, parent, thread_count())
        self._definite, self.cost = definite, cost
        self._L, self._D = np.empty(self._panels.offset[-1]), np.empty(pattern.size)
        threads, tallest = len(self._schedule.subtrees), int(np.diff(self._panels.row_start).max())
        self._places = np.empty((threads, pattern.size + tallest), np.int32)
        self._scratch = np.empty((threads, max(panel_kernels.SCRATCH, tallest)))
        in_top = np.repeat(self._schedule.stage > 0, np.diff(self._panels.first))
        self._top_columns = np.flatnonzero(in_top)

    @property
    def parts(self) -> tuple[Panels, Vector, Vector, Indices]:
        """The layout, L, D and the order of pivots, not to be written to."""
        return self._panels, self._L, self._D, self._order

    def factor(self, values: Vector, check_time: Callable[[], None] = no_limit) -> None:
        values, threads = np.ascontiguousarray(values), len(self._schedule.subtrees)
        for shares in self._schedule.rounds:
            check_time()
            in_parallel(partial(self._advance, values, shares, True, True), threads)
        for wave in self._schedule.waves:
            check_time()
            in_parallel(partial(self._advance, values, wave.shares, True, False), threads)
            self._advance(values, [wave.panels], False, True, 0)
        require_pivots(self._D, self._definite)

    def solve(self, rhs: Vector) -> Vector:
        panels, L, D, order, scratch = self._panels, self._L, self._D, self._order, self._scratch
        subtrees, top, shared = self._schedule.subtrees, self._schedule.top, self._top_columns
        rhs, result = np.ascontiguousarray(rhs), np.empty(rhs.size)
        x = np.zeros((len(subtrees), rhs.size))  # a row for each thread, since all subtract from the top's entries
        in_parallel(lambda t: panel_kernels.forward(panels, subtrees[t], L, rhs, order, x[t], scratch[t]), len(x))
        x[0, shared] = x[:, shared].sum(axis=0)
        panel_kernels.forward(panels, top, L, rhs, order, x[0], scratch[0])
        panel_kernels.backward(panels, top, L, D, order, x[0], scratch[0], result)
        x[1:, shared] = x[0, shared]
        in_parallel(
            lambda t: panel_kernels.backward(panels, subtrees[t], L, D, order, x[t], scratch[t], result), len(x)
        )
        return result

    def _advance(self, values: Vector, shares: list[Indices], gathers: bool, finishes: bool, thread: int) -> None:
        storage = self._L, self._D, self._places[thread], self._scratch[thread]
        panel_kernels.advance(
            self._panels, shares[thread], self._schedule.stage, gathers, finishes, values, *storage, DGEMM
        )
