"""The normal equations ``H + D + B' B / E`` as a long, narrow band, built in place without a sparse B'B."""

from collections.abc import Callable

import numpy as np

from sparsels.errors import Breakdown
from sparsels.linalg.arrays import Vector
from sparsels.linalg.bands.cholesky import band_cholesky, band_seconds, padded_width
from sparsels.linalg.bands.gram import build_band, half_bandwidth, restored, shortened
from sparsels.linalg.matrix import Matrix
from sparsels.linalg.memory import require_memory
from sparsels.linalg.systems.factored import SHIFTS, FactoredSystem

_LOOSEST_REFINED = 1e-4  # an `rtol` from here up is left to the factor alone


class BandedSystem(FactoredSystem):
    """For matrices whose `half_bandwidth` is known. E must be positive; the band is kept while E stays the same."""

    name = "banded"

    def __init__(self, H: Matrix | None, B: Matrix | None, check_time: Callable[[], None]) -> None:
        super().__init__(H, B, check_time)
        matrix, width = H or B, half_bandwidth(H, B)
        assert matrix is not None and width is not None
        size, width = matrix.shape[1], padded_width(width)
        require_memory(16.0 * size * (width + 1), "the band and its factor", 'use linear_solver="cg" or "lsqr"')
        self._shape = (size, width + 1)
        self._factor = band_cholesky(size, width)
        self._E: Vector | None = None
        self.seconds = band_seconds(size, width)

    def update(self, D: Vector, E: Vector) -> None:
        self._set_rows(E)
        self._D = D
        for shift in SHIFTS:
            if self._factor.factor(self._band, self._D, shift, self._default_diagonal):
                return
            self.check_time()
        raise Breakdown("the band is not definite, even when shifted")

    def solve(self, top: Vector, bottom: Vector, rtol: float) -> tuple[Vector, Vector]:
        if rtol < _LOOSEST_REFINED:
            scale = restored(self._band[:, 0], top.size) + self._D
            scale[scale <= 0] = self._default_diagonal
            return self._refined(top, bottom, rtol, self._D, self._weights, scale)
        if self.B is None:
            return self._precondition(top), np.zeros(0)
        dx = self._precondition(top + self.B.tdot(self._weights * bottom))
        return dx, self._weights * (self.B.dot(dx) - bottom)

    def step(self, top: Vector, rtol: float) -> Vector:
        return super().step(top, rtol) if rtol < _LOOSEST_REFINED else self._precondition(top)

    def _precondition(self, residual: Vector) -> Vector:
        return self._factor.solve(residual)

    def _set_rows(self, E: Vector) -> None:
        distinct = E[:1] if E.strides == (0,) or (E.size and E.min() == E.max()) else E
        if self._E is not None and np.array_equal(distinct, self._E):
            return
        self._E = distinct.copy()
        self._weights = np.broadcast_to(1.0 / distinct, E.shape)
        self._band = np.zeros(0)  # release the old one first
        self._band = shortened(build_band(self.H, self.B, self._weights, self._shape))
        self._default_diagonal = (
            float(self._band[:: 1 + len(self._band) // 1001, 0].max()) or 1.0
        )  # for a zero diagonal
