"""The saddle-point system by a sparse factorisation, refined against B itself."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sparsels.errors import Breakdown
from sparsels.linalg.arrays import Sparse, Vector
from sparsels.linalg.factors.base import Factor
from sparsels.linalg.factors.choose import analyse
from sparsels.linalg.fused import Value, fused
from sparsels.linalg.matrix import Matrix
from sparsels.linalg.systems.assembly import Assembly, rows_to_fold
from sparsels.linalg.systems.factored import SHIFTS, FactoredSystem


class DirectSystem(FactoredSystem):
    """An `rtol` of 1 leaves a solve to the factor alone."""

    def __init__(
        self,
        H: Matrix | None,
        B: Matrix | None,
        check_time: Callable[[], None],
        *,
        size: int,
        fit_rows: int,
        backend: str,
        max_seconds: float,
    ) -> None:
        super().__init__(H, B, check_time)
        rows: Sparse = sp.csr_array((0, size)) if B is None else B.sparse
        self._layout = Assembly(
            None if H is None else H.sparse, rows, rows_to_fold(rows, fit_rows), max_seconds, check_time
        )
        definite = not self._layout.kept.size
        check_time()
        self._factor = analyse(
            self._layout.lower, definite=definite, backend=backend, max_seconds=max_seconds, check_time=check_time
        )
        self._kept_fit_squares = rows[self._layout.kept[self._layout.kept < fit_rows]].power(2).T
        self._factored: Vector | None = None  # D and E, so that a repeated solve need not factor again
        self.name = self._factor.name
        self.seconds = self._factor.cost.seconds

    @property
    def parts(self) -> tuple[Factor, Sparse]:
        """The factor and the pattern of its lower triangle. The variables come first, and then the rows not folded."""
        return self._factor, self._layout.lower

    def update(self, D: Vector, E: Vector) -> None:
        layout, diagonals = self._layout, np.concatenate([D, E])
        if self._factored is not None and np.array_equal(diagonals, self._factored):
            self._D = D
            return
        self._factored = None
        self._unused = np.concatenate([np.isinf(D), np.isinf(E[layout.kept])])
        self._D, self._weights = D, 1.0 / E
        values = layout.values(self._weights[layout.folded] if layout.kept.size else self._weights, self.check_time)
        diagonal = values[layout.diagonal[: layout.size]] + np.where(np.isinf(D), 0.0, D)
        # A variable that only kept rows hold has no pivot of its own, and a tiny one would swamp those rows.
        held = self._kept_fit_squares @ self._weights[layout.kept[: self._kept_fit_squares.shape[1]]]
        self._scale = diagonal + held
        self._scale[self._scale <= 0] = self._scale.max(initial=0.0) or 1.0
        layout.detach(values, self._unused)
        for shift in SHIFTS:
            pivots = np.concatenate([diagonal + shift * (self._scale + 100.0 * held), -E[layout.kept]])
            values[layout.diagonal] = np.where(self._unused, np.sign(pivots), pivots)
            try:
                self._factor.factor(values, self.check_time)
                self._factored = diagonals
                return
            except Breakdown:
                self.check_time()
        raise Breakdown("the matrix is not definite, even when shifted")

    def solve(self, top: Vector, bottom: Vector, rtol: float) -> tuple[Vector, Vector]:
        if rtol >= 1:
            return self._through_factor(top, bottom)
        return self._refined(top, bottom, rtol, self._D, self._weights, self._scale)

    def step(self, top: Vector, rtol: float) -> Vector:
        return self._precondition(top) if rtol >= 1 else super().step(top, rtol)

    def _through_factor(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        layout = self._layout
        B = self.B if layout.folded.any() else None
        if B is not None:
            weighted = _weighted(bottom, 0.0, self._weights)
            weighted[layout.kept] = 0.0
            top = top + B.tdot(weighted)
        solution = self._solved(top, bottom[layout.kept])
        dx = solution[: layout.size]
        dy = _weighted(B.dot(dx), bottom, self._weights) if B is not None else np.empty(bottom.size)
        dy[layout.kept] = solution[layout.size :]
        return dx, dy

    def _precondition(self, residual: Vector) -> Vector:
        return self._solved(residual, np.zeros(self._layout.kept.size))[: residual.size]

    def _solved(self, top: Vector, kept: Vector) -> Vector:
        rhs = np.concatenate([top, kept])
        rhs[self._unused] = 0.0
        return self._factor.solve(rhs)


@fused("vector")
def _weighted(left: Value, right: Value, weight: Value) -> Value:
    return weight * (left - right)
