"""The saddle-point system by a sparse factorisation, refined against B itself."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sparsels.arrays import EPS, Vector
from sparsels.errors import Breakdown
from sparsels.linalg.factors.choose import analyse
from sparsels.linalg.fused import dot, norm
from sparsels.linalg.matrix import Matrix
from sparsels.linalg.systems.assembly import Assembly, rows_to_fold
from sparsels.linalg.systems.base import System

_SHIFTS = (16 * EPS, 1e-13, 1e-11, 1e-8)  # relative to the diagonal; the next is tried after a breakdown
_MAX_REFINEMENTS = 100


class DirectSystem(System):
    """The factor is of a slightly shifted matrix, and preconditions conjugate gradients on the true one.

    Those see B and not B'B, so they recover what squaring the condition number loses. `rtol` of 1 skips them.
    """

    direct = True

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
        rows = sp.csr_array((0, size)) if B is None else B.sparse
        self._layout = Assembly(None if H is None else H.sparse, rows, rows_to_fold(rows, fit_rows), max_seconds)
        definite = not self._layout.kept.size
        self._factor = analyse(self._layout.lower, definite=definite, backend=backend, max_seconds=max_seconds)
        self._kept_fit_squares = rows[self._layout.kept[self._layout.kept < fit_rows]].power(2).T
        self.name = self._factor.name
        self.seconds = self._factor.cost.seconds

    def update(self, D: Vector, E: Vector) -> None:
        layout = self._layout
        self._unused = np.concatenate([np.isinf(D), np.isinf(E[layout.kept])])
        self._free = ~self._unused[: layout.size]
        self._D, self._weights = np.where(self._free, D, 0.0), 1.0 / E
        values = layout.values(self._weights[layout.folded])
        diagonal = values[layout.diagonal[: layout.size]] + self._D
        # A variable that only kept rows hold has no pivot of its own, and a tiny one would swamp those rows.
        held = self._kept_fit_squares @ self._weights[layout.kept[: self._kept_fit_squares.shape[1]]]
        self._scale = diagonal + held
        self._scale[self._scale <= 0] = self._scale.max(initial=0.0) or 1.0
        layout.detach(values, self._unused)
        for shift in _SHIFTS:
            pivots = np.concatenate([diagonal + shift * (self._scale + 100.0 * held), -E[layout.kept]])
            values[layout.diagonal] = np.where(self._unused, np.sign(pivots), pivots)
            try:
                return self._factor.factor(values)
            except Breakdown:
                self.check_time()
        raise Breakdown("the matrix is not definite, even when shifted")

    def solve(self, top: Vector, bottom: Vector, rtol: float) -> tuple[Vector, Vector]:
        return self._through_factor(top, bottom) if rtol >= 1 else self._refined(top, bottom, rtol)

    def _through_factor(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        layout, weights = self._layout, self._weights[self._layout.folded]
        if layout.folded.size:
            top = top + layout.Ft @ (weights * bottom[layout.folded])
        solution = self._factor.solve(np.where(self._unused, 0.0, np.concatenate([top, bottom[layout.kept]])))
        dx, dy = solution[: layout.size], np.empty(bottom.size)
        dy[layout.kept] = solution[layout.size :]
        if layout.folded.size:
            dy[layout.folded] = weights * (layout.F @ dx - bottom[layout.folded])
        return dx, dy

    def _refined(self, top: Vector, bottom: Vector, rtol: float) -> tuple[Vector, Vector]:
        units = self._free / np.sqrt(self._scale)
        dx, dy, pull, no_rows = np.zeros(top.size), -self._weights * bottom, top, np.zeros(bottom.size)
        direction, energy, goal = dx, np.inf, None
        for _ in range(_MAX_REFINEMENTS):
            residual = pull if self.B is None else pull - self.B.tdot(dy)
            sizes = np.abs(units * residual)
            goal = rtol * sizes.max(initial=0.0) if goal is None else goal
            # Below rounding level the steps would only follow noise into the null space.
            terms = np.abs(units * top).max(initial=0.0) + norm(dy / np.sqrt(np.maximum(self._weights, 1e-300)))
            if sizes.max(initial=0.0) <= max(goal, 2.0 * EPS * terms):
                break
            preconditioned = self._through_factor(residual, no_rows)[0]
            previous, energy = energy, dot(residual, preconditioned)
            direction = preconditioned + (energy / previous) * direction
            bend = self._D * direction if self.H is None else self._D * direction + self.H.dot(direction)
            image = no_rows if self.B is None else self.B.dot(direction)
            curvature = dot(direction, bend) + dot(image, self._weights * image)
            floor = EPS**2 * 1e4 if self.H is None else EPS * 4
            if not (energy > 0 and curvature > floor * dot(direction, self._scale * direction)):
                if not dx.any():  # flat from the start: the factor's own long step is the answer
                    dx, dy = direction, dy + self._weights * image
                break
            length = dot(residual, direction) / curvature
            dx, dy, pull = dx + length * direction, dy + length * self._weights * image, pull - length * bend
            if norm(self._weights * image) * abs(length) <= EPS * norm(dy) and self.H is None:
                break
            self.check_time()
        return dx, dy
