"""Least squares by a dense orthogonal factorisation, which does not square the condition number."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack, qr, solve_triangular

from sparsels.linalg.arrays import EPS, TINY, Mask, Vector
from sparsels.linalg.matrix import Matrix
from sparsels.linalg.memory import require_memory
from sparsels.linalg.systems.base import System

_STIFF = 1e3  # rows that differ in size by more than this could hide the small ones' rank
_FLAT = 16 * EPS  # the curvature given to a direction that has none


class OrthogonalSystem(System):
    """Factors ``M = [B / sqrt E; sqrt D]`` over the free columns, scaled to unit length, as QR with pivoting.

    Rows go in order of falling size, which keeps stiff weights accurate. Columns past the numerical rank are
    dependent, and dx is then the shortest solution in the scaled variables. There must be no H, and E is positive.
    """

    name = "qr"
    direct = True
    iterates = False

    def __init__(self, H: Matrix | None, B: Matrix | None, check_time: Callable[[], None]) -> None:
        super().__init__(H, B, check_time)
        assert H is None and B is not None and B.sparse is not None
        rows, columns = B.shape
        require_memory(32.0 * (rows + columns) * columns, "a dense QR factorisation", 'use linear_solver="lsqr"')
        self._entries = B.sparse.toarray()
        self.seconds = (rows + columns) * columns**2 / 3e9  # LAPACK's pivoted QR, at 3e9 steps a second

    def update(self, D: Vector, E: Vector) -> None:
        self._free, self._roots = np.flatnonzero(np.isfinite(D)), 1.0 / np.sqrt(E)
        damped = np.flatnonzero(D[self._free] > 0)
        damping = np.zeros((damped.size, self._free.size))
        damping[np.arange(damped.size), damped] = np.sqrt(D[self._free[damped]])
        M = np.vstack([self._roots[:, None] * self._entries[:, self._free], damping])
        lengths = np.sqrt(np.einsum("ij,ij->j", M, M))
        self._lengths = np.where(lengths > 0, lengths, lengths.max(initial=0.0) or 1.0)
        M /= self._lengths
        sizes = np.abs(M).max(axis=1, initial=0.0)
        self._height = sizes.size
        self._rows = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        self._factor(M[self._rows], sizes[self._rows])

    def _factor(self, M: Vector, sizes: Vector) -> None:
        self._rank, self._pivots, self._null = 0, np.arange(M.shape[1]), None
        self._R = np.zeros((0, 0))
        if not M.size:
            return
        (self._reflectors, self._factors), R, self._pivots = qr(M, mode="raw", pivoting=True, check_finite=False)
        # The rounding error in a pivot is that of the rows still in play, not of the large ones already used.
        noise = np.sqrt(np.cumsum(sizes[::-1] ** 2)[::-1]).clip(TINY, 1.0)[: len(R)]
        level = EPS * (8.0 + 2.0 * max(M.shape) ** 0.5)
        rank = _leading(np.abs(R.diagonal()) > level)
        if rank < len(R) and sizes[0] > _STIFF * sizes[-1]:
            # Large rows that depend on each other leave errors of their own size, so check with equal rows.
            equal = qr(M / sizes[:, None], mode="r", pivoting=True, check_finite=False)[0].diagonal()
            most = _leading(np.abs(equal) > level * abs(equal[0]))
            rank = max(rank, min(most, _leading(np.abs(R.diagonal()) > level * noise)))
        self._rank, self._R = rank, np.asfortranarray(R[:rank, :rank])
        if rank < M.shape[1]:
            # The rows of [I, R^-1 R'] span the solutions that are orthogonal to the null space.
            dependent = solve_triangular(self._R, R[:rank, rank:], check_finite=False)
            self._null = qr(np.vstack([np.eye(rank), dependent.T]), mode="economic", check_finite=False)

    def solve(self, top: Vector, bottom: Vector, rtol: float) -> tuple[Vector, Vector]:
        rank, columns = self._rank, self._free[self._pivots]
        slope = top[columns] / self._lengths[self._pivots]
        target = np.zeros(self._height)
        target[: bottom.size] = self._roots * bottom
        residual, scaled, unopposed = -target, np.zeros(columns.size), slope
        if rank:
            rotated = self._rotate("T", target[self._rows])
            balanced = solve_triangular(self._R, slope[:rank], trans="T", check_finite=False)
            scaled[:rank] = solve_triangular(self._R, balanced + rotated[:rank], check_finite=False)
            # Built from Q, not as a difference, the residual is orthogonal to the columns at its own rounding level.
            residual[self._rows] = self._rotate("N", np.concatenate([balanced, -rotated[rank:]]))
            unopposed = np.zeros(columns.size)
        if self._null is not None:
            basis, triangle = self._null
            scaled = basis @ solve_triangular(triangle, scaled[:rank], trans="T", check_finite=False)
            unopposed = slope - basis @ (basis.T @ slope)
        if np.abs(unopposed).max(initial=0.0) > EPS**0.5 * np.abs(slope).max(initial=0.0):
            scaled += unopposed / _FLAT
        dx = np.zeros(top.size)
        dx[columns] = scaled / self._lengths[self._pivots]
        return dx, self._roots * residual[: bottom.size]

    def _rotate(self, transpose: str, vector: Vector) -> Vector:
        reflectors = self._reflectors[:, : self._factors.size]
        return np.asarray(lapack.dormqr("L", transpose, reflectors, self._factors, vector[:, None], 64)[0][:, 0])


def _leading(holds: Mask) -> int:
    """How many entries are true before the first false one."""
    return int(np.argmin(np.append(holds, False)))
