"""Conjugate gradients on the normal equations ``(H + D + B' B / E) dx = top + B' bottom / E``."""

import numpy as np

from sparsels.linalg.arrays import EPS, TINY, Mask, Vector
from sparsels.linalg.fused import Value, fused, pick
from sparsels.linalg.krylov import MOST_REMEMBERED, Product, along, conjugate_gradients
from sparsels.linalg.systems.base import System


class CgSystem(System):
    """Needs products alone. A subclass may set `precondition` in `update`; otherwise the diagonal serves."""

    name = "cg"
    direct = False

    D: Vector
    free: Mask  # where D is finite
    weights: Vector  # 1 / E
    scale: Vector  # the inverse of the normal matrix's diagonal, and zero where dx is fixed
    precondition: Product | None = None  # full-length vectors both ways; fixed entries come in zero and are ignored
    limit: int | None = None  # on the steps of one solve
    steps = 0  # that the latest solve took

    def update(self, D: Vector, E: Vector) -> None:
        self.D, self.free = D, np.isfinite(D)
        self.weights = 1.0 / (E if E.all() else np.where(E > 0, E, self._least_compliance(D)))
        diagonal = D if self.H is None else D + np.abs(self.H.diagonal)
        if self.B is not None:
            diagonal = diagonal + self.B.column_squares(self.weights)
        self.scale = _inverse(
            diagonal if diagonal.all() else np.where(diagonal > 0, diagonal, self._default_diagonal())
        )
        self.precondition = self._operators_own()

    @property
    def gradient_like_steps(self) -> int:
        is_plain = self.steps and self.precondition is None and np.count_nonzero(self.free) > MOST_REMEMBERED
        return self.steps if is_plain else 0

    def solve(self, top: Vector, bottom: Vector, rtol: float) -> tuple[Vector, Vector]:
        if self.B is None:
            return self.step(top, rtol), np.zeros(0)
        dx = CgSystem.step(self, top + self.B.tdot(self.weights * bottom), rtol)
        return dx, self.weights * (self.B.dot(dx) - bottom)

    def step(self, top: Vector, rtol: float) -> Vector:
        dx, self.steps = conjugate_gradients(
            self._product, top, self.scale, rtol, self.check_time,
            shift=self.D, precondition=self.precondition, limit=self.limit,
        )  # fmt: skip
        return dx

    def _product(self, p: Vector) -> Vector:
        if self.B is None:
            return np.zeros(p.size) if self.H is None else self.H.dot(p)
        total = self.B.tdot(self.weights * self.B.dot(p))
        return total if self.H is None else along(total, 1.0, self.H.dot(p), out=(total,))

    def _operators_own(self) -> Product | None:
        """It knows of no H, no row weights and one damping for all."""
        if self.H is not None or self.B is None or self.B.structure is None or (self.weights != 1).any():
            return None
        damping = self.D[self.free]
        if damping.size <= MOST_REMEMBERED or damping.min() < damping.max():
            return None
        return self.B.preconditioner(float(damping[0]), 1.0 - damping.size / self.D.size)

    def _default_diagonal(self) -> Vector:
        """A diagonal for variables that meet no curvature: the one they would have if no row were dropped."""
        squares = np.zeros(self.D.size) if self.B is None else self.B.column_norms**2
        return np.where(squares > 0, squares, 1.0)

    def _least_compliance(self, D: Vector) -> float:
        """An E for rows that should hold exactly, as stiff as the normal equations can bear."""
        assert self.B is not None
        own = D if self.H is None else D + np.abs(self.H.diagonal)
        ratios = (self.B.column_norms**2)[own > 0] / own[own > 0]
        return max(EPS**0.5 * (float(ratios.mean()) if ratios.any() else 1.0), TINY)


@fused("vector")
def _inverse(diagonal: Value) -> Value:
    return pick(diagonal < np.inf, 1.0 / diagonal, 0.0)
