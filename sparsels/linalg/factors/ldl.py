"""QDLDL: a column-by-column LDL' that needs no system library and no compiling."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsels.errors import Breakdown
from sparsels.linalg.arrays import Sparse, Vector
from sparsels.linalg.factors.base import Factor, FactorCost, no_limit, require_pivots


class QdldlFactor(Factor):
    """QDLDL orders the matrix when it first factors it, and keeps that analysis."""

    name = "ldl"

    def __init__(self, lower: Sparse, definite: bool, cost: FactorCost) -> None:
        numbered = sp.csr_matrix((np.arange(lower.nnz), lower.indices, lower.indptr), lower.shape).tocsc()
        self._sources = numbered.data
        self._upper = numbered.astype(np.float64)
        self._definite = definite
        self._solver: Any = None
        self.cost = cost

    def factor(self, values: Vector, check_time: Callable[[], None] = no_limit) -> None:
        import qdldl

        self._upper.data = values[self._sources]
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._upper, upper=True)
            else:
                self._solver.update(self._upper, upper=True)
        except (RuntimeError, ValueError) as error:
            raise Breakdown(str(error)) from error
        require_pivots(self._solver.factors()[1], self._definite)  # `update` reports no failure

    def solve(self, rhs: Vector) -> Vector:
        return np.asarray(self._solver.solve(rhs))
