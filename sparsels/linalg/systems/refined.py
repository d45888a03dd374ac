"""A saddle-point system with hard rows: factor a regularised one, and remove the regularisation by GMRES."""

import numpy as np

from sparsels.errors import Breakdown
from sparsels.linalg.arrays import Vector
from sparsels.linalg.fused import Value, dot, fused, norm, pick
from sparsels.linalg.systems.base import System

# Chosen on the public QPs and LPs; judge a change by `python -m benchmarks.public_sets`.
_MAX_STEPS = 20  # of GMRES in one solve
_MAX_RETRIES, _BOOST = 6, 20.0  # factorisations after a breakdown, each with this many times the shift
_KEPT_SHARE = 1e-6  # of the regularisation, so that a singular system still has one solution
_INNER_RTOL = 1e-7  # of an iterative inner system
_POOR_ERROR = 3.0  # times `allowed`; beyond it, shift moves from D to E or back
_MOST_IMBALANCE = 5  # decades of such moves
_TRUSTED_ERROR = 0.01  # after a solve this good, those with the same factor go unchecked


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
        # Stability needs only the product of the two shifts, so the one that GMRES cannot undo may shrink.
        self._balance = self._next_balance = 0
        self._is_trusted = False
        self.error = 0.0  # of the latest solve, as a multiple of `allowed`

    def update(self, D: Vector, E: Vector) -> None:
        self._size, self._diagonal, self._balance = D.size, np.concatenate([D, E]), self._next_balance
        self._boosts = max(0, self._boosts - 1)
        self.shift = self.shift * np.repeat([10.0**-self._balance, 10.0**self._balance], [D.size, E.size])
        self._factor()

    def solve(self, top: Vector, bottom: Vector, rtol: float) -> tuple[Vector, Vector]:
        """The accuracy is set by `allowed`; an `rtol` of zero insists on checking it."""
        if self._is_trusted and rtol:
            return self._inner.solve(top, bottom, 1.0)
        rhs = np.concatenate([top, bottom])
        for _ in range(_MAX_RETRIES):
            solution = self._approximate(rhs)
            residual, self.error, is_stable = self._residual(rhs, solution)
            if is_stable or not self.direct or self._boosts + 1 >= _MAX_RETRIES:
                break
            self._boosts += 1
            self._factor()
        self._is_trusted = self.direct and self.error < _TRUSTED_ERROR
        if 1 < self.error < np.inf:
            corrected = solution + self._gmres(residual)
            left, error, _ = self._residual(rhs, corrected)
            if norm(left) < norm(residual):
                solution, residual, self.error = corrected, left, error
        if rtol and self.error > _POOR_ERROR:
            side = 1 if np.argmax(np.abs(residual)) < self._size else -1
            self._next_balance = int(np.clip(self._balance + side, -_MOST_IMBALANCE, _MOST_IMBALANCE))
        return solution[: self._size], solution[self._size :]

    def _factor(self) -> None:
        self._is_trusted = False
        while self._boosts < _MAX_RETRIES:
            shifted = self._diagonal + self.shift * _BOOST**self._boosts
            try:
                return self._inner.update(shifted[: self._size], shifted[self._size :])
            except Breakdown:
                self._boosts += 1
                self.check_time()
        raise Breakdown("no regularisation gives a factor")

    def _approximate(self, rhs: Vector) -> Vector:
        top, bottom = rhs[: self._size], rhs[self._size :]
        return np.concatenate(self._inner.solve(top, bottom, 1.0 if self.direct else _INNER_RTOL))

    def _residual(self, rhs: Vector, vector: Vector) -> tuple[Vector, float, bool]:
        """In multiples of `allowed`; its largest entry; and whether the factor solved its own, shifted, system."""
        assert self.B is not None
        dx, dy = vector[: self._size], vector[self._size :]
        products = self.B.tdot(dy) if self.H is None else self.B.tdot(dy) + self.H.dot(dx), self.B.dot(dx)
        residual, boost, totals = np.empty(vector.size), _BOOST**self._boosts, []
        for part, product, sign in zip((slice(self._size), slice(self._size, None)), products, (1, -1), strict=True):
            data = rhs[part], vector[part], self._diagonal[part], self.shift[part], self.allowed[part]
            totals.append(_residuals(product, *data, sign, boost, out=(residual[part],))[1:])
        largest, unexplained, given = zip(*totals, strict=True)
        error = max(largest) if np.isfinite(sum(unexplained)) else np.inf
        return residual, error, sum(unexplained) <= max(0.01 * sum(given), 1.0)

    def _gmres(self, residual: Vector) -> Vector:
        """Flexible GMRES, as generalised conjugate residuals: it keeps the steps whose images it made orthonormal."""
        correction = np.zeros(residual.size)
        steps: list[tuple[Vector, Vector]] = []
        lengths = [norm(residual)]
        seed = residual
        for _ in range(_MAX_STEPS):
            step = self._approximate(seed * self.allowed)
            image = -self._residual(np.zeros(step.size), step)[0]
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


@fused("vector", "max", "sum", "sum")
def _residuals(
    product: Value, rhs: Value, v: Value, diagonal: Value, shift: Value, allowed: Value, sign: Value, boost: Value
) -> Value:
    used = diagonal < np.inf
    residual = pick(used, (rhs - product - sign * (diagonal + _KEPT_SHARE * shift) * v) / allowed, 0.0)
    unexplained = residual - sign * (boost - _KEPT_SHARE) * shift * v / allowed
    return residual, np.abs(residual), unexplained * unexplained, pick(used, (rhs / allowed) ** 2, 0.0)
