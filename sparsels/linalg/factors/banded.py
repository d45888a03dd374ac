"""Band factorisations, in the given order or in that of reverse Cuthill-McKee."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sparsels.errors import Breakdown
from sparsels.linalg import rates
from sparsels.linalg.arrays import Indices, Sparse, Vector
from sparsels.linalg.bands.cholesky import band_cholesky, band_seconds, padded_width
from sparsels.linalg.factors.base import Factor, FactorCost, no_limit
from sparsels.linalg.factors.pattern import Pattern, inverse


class BandOrder(NamedTuple):
    """An order of the unknowns, and the half-bandwidth in it."""

    order: Indices
    width: int

    def cost(self, definite: bool) -> FactorCost:
        """What `BandedFactor` takes."""
        size, lines = self.order.size, self.width + 1 if definite else 3 * self.width + 1
        return FactorCost(16.0 * size * lines, rates.FILLED_PLACE * size * lines + band_seconds(size, lines - 1))


def given_band(pattern: Pattern) -> BandOrder:
    """The caller's order."""
    order = np.arange(pattern.size)
    return BandOrder(order, int((pattern.lower.indices[pattern.lower.indptr[1:] - 1] - order).max(initial=0)))


def narrowest_band(pattern: Pattern) -> BandOrder:
    """The better of the two orders."""
    given = given_band(pattern)
    if given.width <= pattern.degrees.max(initial=0) / 2 + 1:  # no order does much better
        return given
    later, earlier = pattern.entries_in(pattern.cuthill_mckee)
    width = int((later - earlier).max())
    return BandOrder(pattern.cuthill_mckee, width) if width < given.width else given


class BandedFactor(Factor):
    """Cholesky if definite, else LU with row exchanges."""

    name = "banded"

    def __init__(self, lower: Sparse, definite: bool, band: BandOrder) -> None:
        band = band._replace(width=padded_width(band.width)) if definite else band
        self._definite, self._width = definite, band.width
        self._order, self._rank = band.order, inverse(band.order)
        later, earlier = (part.astype(np.int64) for part in Pattern(lower).entries_in(band.order))
        self._lines, diagonal = (band.width + 1, 0) if definite else (3 * band.width + 1, 2 * band.width)
        self._places = [earlier * self._lines + diagonal + (later - earlier)]
        if definite:
            self._cholesky, self._no_shift = band_cholesky(lower.shape[0], band.width), np.zeros(lower.shape[0])
        else:
            self._places.append(later * self._lines + diagonal - (later - earlier))
        self.cost = band.cost(definite)

    def factor(self, values: Vector, check_time: Callable[[], None] = no_limit) -> None:
        storage = np.zeros(self._order.size * self._lines)
        for places in self._places:
            storage[places] = values
        band = storage.reshape(-1, self._lines)
        if self._definite:
            sound = self._cholesky.factor(band, self._no_shift, 0.0, 0.0)
        else:
            self._LU, self._swaps, failed = lapack.dgbtrf(band.T, self._width, self._width, overwrite_ab=1)
            sound = not failed and bool(np.isfinite(self._LU[2 * self._width]).all())
        if not sound:
            raise Breakdown("a pivot of the band factor failed")

    def solve(self, rhs: Vector) -> Vector:
        if self._definite:
            return self._cholesky.solve(rhs[self._order])[self._rank]
        solution, _ = lapack.dgbtrs(self._LU, self._width, self._width, rhs[self._order], self._swaps)
        return np.asarray(solution[self._rank])
