"""Han's direction by a dense, rank-revealing orthogonal factorisation, for small problems."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lstsq

from sparsels.arrays import Vector
from sparsels.linalg.matrix import Matrix
from sparsels.linalg.systems.base import System
from sparsels.methods.finite.rounding import noise_level

_MOST_WORK = 2e8  # rows times columns times the lesser of the two: some hundredths of a second


class ShortestSystem(System):
    """Of all least-squares solutions, gives the shortest in units that make the columns of B equally long."""

    name = "qr"
    direct = True

    def __init__(self, B: Matrix, check_time: Callable[[], None]) -> None:
        super().__init__(None, B, check_time)
        assert B.sparse is not None
        self._units = 1.0 / np.where(B.column_norms > 0, B.column_norms, 1.0)
        self._entries = B.sparse.toarray() * self._units

    @staticmethod
    def suits(B: Matrix, damped: bool) -> bool:
        rows, columns = B.shape[0] + damped * B.shape[1], B.shape[1]
        return rows * columns * max(min(rows, columns), 20) <= _MOST_WORK and B.sparse is not None

    def update(self, D: Vector, E: Vector) -> None:
        """E may hold only ones and infinities."""
        self._rows, self._free = np.flatnonzero(np.inf > E), np.flatnonzero(np.inf > D)
        damped = np.flatnonzero(D[self._free])
        self._damped, self._roots = self._free[damped], np.sqrt(D[self._free[damped]])
        self._block = np.zeros((self._rows.size + damped.size, self._free.size))
        self._block[: self._rows.size] = self._entries[np.ix_(self._rows, self._free)]
        self._block[self._rows.size + np.arange(damped.size), damped] = self._roots * self._units[self._damped]
        if damped.size:  # the solution is unique, and damping may have made the columns unequal
            self._lengths = np.linalg.norm(self._block, axis=0)
        else:
            self._lengths = np.ones(self._free.size)
        self._block /= self._lengths

    def solve(self, top: Vector, bottom: Vector, rtol: float) -> tuple[Vector, Vector]:
        """`top` must be zero where D is."""
        rhs = np.concatenate([bottom[self._rows], top[self._damped] / self._roots])
        cutoff = noise_level(self._free.size)
        solution = lstsq(self._block, rhs, cond=cutoff, check_finite=False, lapack_driver="gelsy")[0]
        dx, dy = np.zeros(top.size), np.zeros(bottom.size)
        dx[self._free] = solution * self._units[self._free] / self._lengths
        dy[self._rows] = (self._block @ solution - rhs)[: self._rows.size]
        return dx, dy
