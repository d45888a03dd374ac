"""LAPACK on the full matrix, for one that is tiny or fills in almost wholly."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from sparsels.errors import Breakdown
from sparsels.linalg import rates
from sparsels.linalg.arrays import Sparse, Vector
from sparsels.linalg.factors.base import Factor, FactorCost, entry_columns, no_limit

_PIVOTING = 2.7  # the time of LAPACK's dsytrf over that of dpotrf on two cores; 1.5 on one


def dense_cost(order: int, definite: bool) -> FactorCost:
    """What `DenseFactor` takes."""
    return FactorCost(
        8.0 * order**2, rates.FILLED_PLACE * order**2 + order**3 / 3 * rates.FLOP * (1.0 if definite else _PIVOTING)
    )


class DenseFactor(Factor):
    """Cholesky if definite, else Bunch and Kaufman's LDL'."""

    name = "dense"

    def __init__(self, lower: Sparse, definite: bool) -> None:
        self._order = order = lower.shape[0]
        self._definite = definite
        self._places = entry_columns(lower).astype(np.int64) * order + lower.indices
        self._storage = np.empty(order * order)
        self.cost = dense_cost(order, definite)

    def factor(self, values: Vector, check_time: Callable[[], None] = no_limit) -> None:
        if not self._order:
            return
        self._storage[:] = 0.0
        self._storage[self._places] = values
        matrix = self._storage.reshape(self._order, self._order).T
        if self._definite:
            self._factored, failed = lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
        else:
            self._factored, self._swaps, failed = lapack.dsytrf(matrix, lower=1, lwork=64 * self._order, overwrite_a=1)
        if failed or not np.isfinite(self._factored.diagonal()).all():
            raise Breakdown(f"pivot {failed} of the dense factor failed")

    def solve(self, rhs: Vector) -> Vector:
        if not self._order:
            return rhs.copy()
        if self._definite:
            return np.asarray(lapack.dpotrs(self._factored, rhs, lower=1)[0])
        return np.asarray(lapack.dsytrs(self._factored, self._swaps, rhs, lower=1)[0])
