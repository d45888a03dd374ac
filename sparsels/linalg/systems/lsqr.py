"""LSQR on the least-squares problem behind the system, which does not square its condition number."""

import numpy as np

from sparsels.linalg.arrays import Vector
from sparsels.linalg.krylov import lsqr
from sparsels.linalg.systems.base import System
from sparsels.linalg.systems.cg import CgSystem


class LsqrSystem(CgSystem):
    """Minimises ``|(B dx - bottom) / sqrt E|^2 + |(D dx - top) / sqrt D|^2``, with columns of unit length.

    With an H, or a `top` where D is zero, the system is no such problem, and conjugate gradients solve it.
    """

    name = "lsqr"

    def solve(self, top: Vector, bottom: Vector, rtol: float) -> tuple[Vector, Vector]:
        B = self.B
        if B is None or not self._is_least_squares(top):
            return super().solve(top, bottom, rtol)
        damped = np.flatnonzero(self.free & (self.D > 0))
        rows, columns, damping = np.sqrt(self.weights), np.sqrt(self.scale), np.sqrt(self.D[damped])

        def forward(v: Vector) -> Vector:
            dx = columns * v
            return np.concatenate([rows * B.dot(dx), damping * dx[damped]])

        def backward(u: Vector) -> Vector:
            total = B.tdot(rows * u[: rows.size])
            total[damped] += damping * u[rows.size :]
            return columns * total

        rhs = np.concatenate([rows * bottom, top[damped] / damping])
        v, self.steps = lsqr(forward, backward, rhs, self.free.astype(np.float64), rtol, self.check_time)
        dx = columns * v
        return dx, self.weights * (B.dot(dx) - bottom)

    def step(self, top: Vector, rtol: float) -> Vector:
        return System.step(self, top, rtol) if self._is_least_squares(top) else super().step(top, rtol)

    def _is_least_squares(self, top: Vector) -> bool:
        return self.H is None and self.B is not None and not top[self.D == 0].any()
