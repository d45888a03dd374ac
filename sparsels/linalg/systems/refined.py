"""A saddle-point system with hard rows: factor a regularised one, and remove the regularisation by GMRES."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from sparsels.errors import Breakdown
from sparsels.linalg.arrays import Vector
from sparsels.linalg.fused import Value, dot, fused, norm, pick
from sparsels.linalg.matrix import Matrix
from sparsels.linalg.systems.base import System

# Chosen on the public QPs and LPs; judge a change by `python -m benchmarks.public_sets`.
MAX_STEPS = 20  # of GMRES in one solve
KEPT_SHARE = 1e-6  # of the regularisation, so that a singular system still has one solution
_MAX_RETRIES, _BOOST = 6, 20.0  # factorisations after a breakdown, each with this many times the shift
_INNER_RTOL = 1e-7  # of an iterative inner system
_POOR_ERROR = 3.0  # times `allowed`; beyond it, shift moves from D to E or back
_MOST_IMBALANCE = 5  # decades of such moves
TRUSTED_ERROR = 0.01  # after a solve this good, those with the same factor go unchecked


class RegularisedSystem(System):
    """Lets E be zero. Before `update`, fill in `shift`; before `solve`, fill in `allowed`.

    Both are over the unknowns (dx, dy): what is added to D and E for the factor, and the error that each equation
    may keep. Plain iterative refinement stalls on eigenvalues below the shift; GMRES spends about a step on each.
    This class steers the shift, and a subclass does the arithmetic.
    """

    def __init__(self, H: Matrix | None, B: Matrix, check_time: Callable[[], None]) -> None:
        super().__init__(H, B, check_time)
        self._size, self._diagonals = B.shape[1], np.ones((3, sum(B.shape)))
        self._diagonal, self.shift, self.allowed = self._diagonals
        self._boosts = 0  # of the shift, after a factor broke down or proved unstable
        # Stability needs only the product of the two shifts, so the one that GMRES cannot undo may shrink.
        self._balance = self._next_balance = 0
        self._is_trusted = False
        self.error = 0.0  # of the latest solve, as a multiple of `allowed`

    @abstractmethod
    def _factors(self, diagonal: Vector) -> bool:
        """Factor with this in place of D and E. Returns whether that worked."""

    @abstractmethod
    def _approximate(self, rhs: Vector) -> Vector:
        """The solution by the factor alone."""

    @abstractmethod
    def _refined(self, rhs: Vector, *, if_stable: bool) -> tuple[Vector, Vector, float] | None:
        """The solution, and its residual and largest error in multiples of `allowed`; None for an unstable factor."""

    def update(self, D: Vector, E: Vector) -> None:
        np.concatenate([D, E], out=self._diagonal)
        self._boosts, self._balance = max(0, self._boosts - 1), self._next_balance
        if self._balance:
            self.shift[: self._size] *= 10.0**-self._balance
            self.shift[self._size :] *= 10.0**self._balance
        self._factor()

    def solve(self, top: Vector, bottom: Vector, rtol: float) -> tuple[Vector, Vector]:
        """The accuracy is set by `allowed`; an `rtol` of zero insists on checking it."""
        solution = self.solved(np.concatenate([top, bottom]), insists=not rtol)
        return solution[: self._size], solution[self._size :]

    def solved(self, rhs: Vector, insists: bool) -> Vector:
        """`solve` with both parts in one vector."""
        if self._is_trusted and not insists:
            return self._approximate(rhs)
        while (found := self._refined(rhs, if_stable=self.direct and self._boosts + 1 < _MAX_RETRIES)) is None:
            self._boosts += 1
            self._factor()
        solution, residual, self.error = found
        self._is_trusted = self.direct and self.error < TRUSTED_ERROR
        if not insists and self.error > _POOR_ERROR:
            side = 1 if np.abs(residual).argmax() < self._size else -1
            self._next_balance = max(-_MOST_IMBALANCE, min(self._balance + side, _MOST_IMBALANCE))
        return solution

    @property
    def _boost(self) -> float:
        return _BOOST**self._boosts

    def _factor(self) -> None:
        self._is_trusted = False
        while self._boosts < _MAX_RETRIES:
            if self._factors(self._diagonal + self._boost * self.shift):
                return
            self._boosts += 1
            self.check_time()
        raise Breakdown("no regularisation gives a factor")


class RefinedSystem(RegularisedSystem):
    """On any other system."""

    def __init__(self, inner: System) -> None:
        assert inner.B is not None
        super().__init__(inner.H, inner.B, inner.check_time)
        self._inner, self.name, self.direct = inner, inner.name, inner.direct

    def _factors(self, diagonal: Vector) -> bool:
        try:
            self._inner.update(diagonal[: self._size], diagonal[self._size :])
        except Breakdown:
            return False
        return True

    def _refined(self, rhs: Vector, *, if_stable: bool) -> tuple[Vector, Vector, float] | None:
        solution = self._approximate(rhs)
        residual, error, is_stable = self._residual(rhs, solution)
        if if_stable and not is_stable:
            return None
        if 1 < error < np.inf:
            corrected = solution + self._gmres(residual)
            left, later_error, _ = self._residual(rhs, corrected)
            if norm(left) < norm(residual):
                return corrected, left, max(later_error, TRUSTED_ERROR)  # the factor alone was not that good
        return solution, residual, error

    def _approximate(self, rhs: Vector) -> Vector:
        top, bottom = rhs[: self._size], rhs[self._size :]
        return np.concatenate(self._inner.solve(top, bottom, 1.0 if self.direct else _INNER_RTOL))

    def _residual(self, rhs: Vector, vector: Vector) -> tuple[Vector, float, bool]:
        """In multiples of `allowed`; its largest entry; and whether the factor solved its own, shifted, system."""
        assert self.B is not None
        dx, dy = vector[: self._size], vector[self._size :]
        products = self.B.tdot(dy) if self.H is None else self.B.tdot(dy) + self.H.dot(dx), self.B.dot(dx)
        residual, boost, totals = np.empty(vector.size), self._boost, []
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
        for _ in range(MAX_STEPS):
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
    residual = pick(used, (rhs - product - sign * (diagonal + KEPT_SHARE * shift) * v) / allowed, 0.0)
    unexplained = residual - sign * (boost - KEPT_SHARE) * shift * v / allowed
    return residual, np.abs(residual), unexplained * unexplained, pick(used, (rhs / allowed) ** 2, 0.0)
