"""A left-looking supernodal LDL' on all cores, for definite and quasi-definite matrices alike.

CHOLMOD's supernodal code takes only definite ones, and QDLDL has none.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from sparsels.linalg.arrays import Indices, Vector, read_only
from sparsels.linalg.factors import panel_kernels
from sparsels.linalg.factors.base import Factor, FactorCost, no_limit, require_pivots
from sparsels.linalg.factors.elimination import Elimination
from sparsels.linalg.factors.native import LANES
from sparsels.linalg.factors.panels import Panels, lay_out, schedule
from sparsels.linalg.factors.pattern import Pattern
from sparsels.linalg.memory import aligned_empty
from sparsels.linalg.threads import in_parallel, thread_count


class SupernodalFactor(Factor):
    """Columns of like pattern form dense panels, so that most of the arithmetic is in matrix products."""

    name = "ldl"

    def __init__(self, pattern: Pattern, elimination: Elimination, definite: bool, cost: FactorCost) -> None:
        self._order, self._panels, parent = lay_out(pattern, elimination)
        self._schedule = schedule(self._panels, parent, thread_count())
        self._definite, self.cost = definite, cost
        self._L, self._D = np.zeros(self._panels.offset[-1] + LANES), np.empty(pattern.size)
        threads, tallest = len(self._schedule.subtrees), int(np.diff(self._panels.row_start).max())
        self._places = np.empty((threads, pattern.size + tallest), np.int32)
        self._scratch = aligned_empty(
            (threads, max(panel_kernels.SCRATCH, tallest // LANES * LANES + LANES)), np.float64
        )
        self._x = np.empty((threads, pattern.size))  # a row for each thread, since all subtract from the top's entries
        *self._columns, self._top_columns = map(self._columns_of, (*self._schedule.subtrees, self._schedule.top))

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
        panels, L, D, x, scratch = self._panels, self._L, self._D, self._x, self._scratch
        subtrees, top, (shared, shared_unknowns) = self._schedule.subtrees, self._schedule.top, self._top_columns
        rhs, result = read_only(np.ascontiguousarray(rhs, np.float64)), np.empty(rhs.size)

        def down(thread: int) -> None:
            panel_kernels.copy(rhs, self._columns[thread][1], x[thread], self._columns[thread][0])
            panel_kernels.forward(panels, subtrees[thread], L, x[thread], scratch[thread])

        def up(thread: int) -> None:
            panel_kernels.backward(panels, subtrees[thread], L, D, x[thread], scratch[thread])
            panel_kernels.copy(read_only(x[thread]), self._columns[thread][0], result, self._columns[thread][1])

        x[:, shared] = 0.0
        in_parallel(down, len(x))
        x[0, shared] = rhs[shared_unknowns] + x[:, shared].sum(axis=0)
        panel_kernels.forward(panels, top, L, x[0], scratch[0])
        panel_kernels.backward(panels, top, L, D, x[0], scratch[0])
        x[1:, shared] = result[shared_unknowns] = x[0, shared]
        in_parallel(up, len(x))
        return result

    def _columns_of(self, panels: Indices) -> tuple[Indices, Indices]:
        """Their places in the factor, and in the caller's order."""
        is_chosen = np.zeros(self._schedule.stage.size, np.bool_)
        is_chosen[panels] = True
        places = np.flatnonzero(np.repeat(is_chosen, np.diff(self._panels.first))).astype(np.int32)
        return places, self._order[places]

    def _advance(self, values: Vector, shares: list[Indices], gathers: bool, finishes: bool, thread: int) -> None:
        storage = self._L, self._D, self._places[thread], self._scratch[thread]
        panel_kernels.advance(self._panels, shares[thread], self._schedule.stage, gathers, finishes, values, *storage)
