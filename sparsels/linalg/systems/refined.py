"""A saddle-point system with hard rows: factor a regularised one, and remove the regularisation by GMRES."""

import numpy as np

from sparsels.arrays import Vector
from sparsels.errors import Breakdown
from sparsels.linalg.fused import dot, norm
from sparsels.linalg.systems.base import System

_MAX_STEPS = 20
_MAX_RETRIES = 6
_BOOST = 20.0
_KEPT_SHARE = 1e-6  # of the regularisation, so that a singular system still has one solution
_INNER_RTOL = 1e-7


class RefinedSystem(System):
    """Lets E be zero. Before `update`, set `shift`; before `solve`, set `allowed`.

    Both are over the unknowns (dx, dy): what is added to D and E for the factor, and the error that each equation
    may keep. Plain iterative refinement stalls on eigenvalues below the shift; GMRES spends about a step on each.
    """

    shift: Vector
    allowed: Vector

    def __init__(self, inner: System) -> None:
        super().__init__(inner.H, inner.B, inner.check_time)
        self._inner = inner
        self.name, self.direct = inner.name, inner.direct
        self._boosts = 0  # of the shift, after a factor broke down or proved unstable
        self.error = 0.0  # of the latest solve, as a multiple of `allowed`

    def update(self, D: Vector, E: Vector) -> None:
        self._size = size = D.size
        diagonal = np.concatenate([D, E])
        self._used = np.isfinite(diagonal)
        self._diagonal = np.where(self._used, diagonal + _KEPT_SHARE * self.shift, 0.0)
        self._diagonal[size:] *= -1.0
        self._unshifted = diagonal
        self._boosts = max(0, self._boosts - 1)
        self._factor()

    def _factor(self) -> None:
        while self._boosts < _MAX_RETRIES:
            shifted = self._unshifted + self.shift * _BOOST**self._boosts
            try:
                return self._inner.update(shifted[: self._size], shifted[self._size :])
            except Breakdown:
                self._boosts += 1
                self.check_time()
        raise Breakdown("no regularisation gives a factor")

    def solve(self, top: Vector, bottom: Vector, rtol: float) -> tuple[Vector, Vector]:
        rhs = np.where(self._used, np.concatenate([top, bottom]), 0.0)
        for _ in range(_MAX_RETRIES):
            solution = self._approximate(rhs)
            residual = (rhs - self._apply(solution)) / self.allowed
            if self._boosts + 1 >= _MAX_RETRIES or not self.direct or self._is_stable(rhs, solution, residual):
                break
            self._boosts += 1
            self._factor()
        self.error = float(np.abs(residual).max(initial=0.0))
        if 1 < self.error < np.inf:
            corrected = solution + self._gmres(residual)
            left = (rhs - self._apply(corrected)) / self.allowed
            if norm(left) < norm(residual):
                solution, self.error = corrected, float(np.abs(left).max())
        return solution[: self._size], solution[self._size :]

    def _is_stable(self, rhs: Vector, solution: Vector, residual: Vector) -> bool:
        """Whether the factor solved its own, shifted, system well enough to be refined."""
        pull = self.shift * (_BOOST**self._boosts - _KEPT_SHARE) * solution / self.allowed
        pull[self._size :] *= -1.0
        return norm(residual - pull) <= max(0.1 * norm(rhs / self.allowed), 1.0)

    def _approximate(self, rhs: Vector) -> Vector:
        rtol = 1.0 if self.direct else _INNER_RTOL
        return np.concatenate(self._inner.solve(rhs[: self._size], rhs[self._size :], rtol))

    def _apply(self, vector: Vector) -> Vector:
        assert self.B is not None
        dx, dy = vector[: self._size], vector[self._size :]
        top = self.B.tdot(dy) if self.H is None else self.B.tdot(dy) + self.H.dot(dx)
        return np.where(self._used, np.concatenate([top, self.B.dot(dx)]) + self._diagonal * vector, 0.0)

    def _gmres(self, residual: Vector) -> Vector:
        """Flexible GMRES, as generalised conjugate residuals: it keeps the steps whose images it made orthonormal."""
        correction = np.zeros(residual.size)
        steps: list[tuple[Vector, Vector]] = []
        lengths = [norm(residual)]
        seed = residual
        for _ in range(_MAX_STEPS):
            step = self._approximate(seed * self.allowed)
            image = self._apply(step) / self.allowed
            before = norm(image)
            for earlier_step, earlier_image in steps:
                overlap = dot(image, earlier_image)
                image -= overlap * earlier_image
                step -= overlap * earlier_step
            length = norm(image)
            if not 1e-10 * before < length < np.inf:
                break
            step, image = step / length, image / length
            steps.append((step, image))
            share = dot(residual, image)
            correction += share * step
            residual = residual - share * image
            lengths.append(norm(residual))
            if np.abs(residual).max() <= 1 or (len(lengths) > 5 and lengths[-1] > 0.8 * lengths[-5]):
                break
            seed = residual if lengths[-1] < 0.5 * lengths[-2] else image
            self.check_time()
        return correction
