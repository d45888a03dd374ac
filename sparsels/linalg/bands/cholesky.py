"""Factor ``band + diag(D)``, where an infinite D removes its unknown."""

import numpy as np
from scipy.linalg import lapack

from sparsels.linalg.arrays import Vector
from sparsels.linalg.bands.gram import restored
from sparsels.linalg.jit import worth_compiling
from sparsels.linalg.threads import in_parallel

WIDEST_BAND = 64  # half-bandwidth; here `band_seconds` nears the cost of a general factor of a 2-D mesh


def band_seconds(size: int, width: int) -> float:
    """The predicted time of one factorisation; `python -m benchmarks.costs` checks it."""
    return size * (4e-9 + 1e-9 * width + 2e-11 * width**2)


def padded_width(width: int) -> int:
    """Each width is compiled apart, so wide ones are rounded up, by a quarter at most: 20 serve in place of 64."""
    step = 1 << max(0, width.bit_length() - 3)
    return max(1, -(-width // step) * step)


def band_cholesky(size: int, width: int) -> "LapackBand | TwistedBand":
    """The quicker of the two for a band of this order and half-bandwidth."""
    return TwistedBand(size, width) if worth_compiling(size) and 0 < width <= WIDEST_BAND else LapackBand()


def _plain(vector: Vector) -> Vector:
    """Contiguous and writable, so that one compiled kernel serves every caller."""
    return np.require(vector, np.float64, ("C", "W"))


class LapackBand:
    """For a band too short to repay compiling, or wide enough for LAPACK's blocks."""

    def factor(self, band: Vector, D: Vector, shift: float, fallback: float) -> bool:
        """As `elimination.eliminate`."""
        band = restored(band, D.size)
        self._free = free = np.isfinite(D)
        matrix, diagonal = band.copy(), np.where(free, band[:, 0] + D, 1.0)
        if not free.all():
            partners = np.lib.stride_tricks.sliding_window_view(np.pad(free, (0, band.shape[1] - 1)), band.shape[1])
            matrix *= free[:, None] & partners
        matrix[:, 0] = diagonal + shift * np.where(diagonal > 0, diagonal, fallback)
        self._factored, failed = lapack.dpbtrf(matrix.T, lower=1, overwrite_ab=1)
        return not failed and bool(np.isfinite(self._factored[0]).all())

    def solve(self, rhs: Vector) -> Vector:
        """Into a new array."""
        return np.asarray(lapack.dpbtrs(self._factored, np.where(self._free, rhs, 0.0), lower=1, overwrite_b=1)[0])


class TwistedBand:
    """Two threads eliminate from the two ends, with no more work than one would do. They meet in a small full block."""

    def __init__(self, size: int, width: int) -> None:
        from sparsels.linalg.bands import elimination

        self._kernels, self._width, self._lanes = elimination, width, (0,) * width
        before = (size - width) // 2
        self._middle = slice(before, before + width)
        self._halves = [
            elimination.Half(start, direction, count, np.zeros((count + width, width + 1)))
            for start, direction, count in ((0, 1, before), (size - 1, -1, size - width - before))
        ]
        self._core = LapackBand()

    def factor(self, band: Vector, D: Vector, shift: float, fallback: float) -> bool:
        """As `elimination.eliminate`."""
        halves, width, D = self._halves, self._width, _plain(D)
        if not all(in_parallel(lambda k: self._kernels.eliminate(self._lanes, halves[k], band, D, shift, fallback), 2)):
            return False
        rows, columns = np.triu_indices(width)
        self._couplings, taken = [], np.zeros((width, width))
        for half in halves:
            last = half.factor[: -width - 1 : -1]  # nearest the middle first
            coupling = np.zeros((width, width))
            coupling[rows, columns - rows] = last[rows, columns + 1]
            self._couplings.append(coupling := coupling[:, :: half.direction])
            taken += coupling.T @ (last[:, :1] * coupling)
        middle = band[(len(band) - width) // 2 :][:width]
        core, diagonal = np.zeros((width, width)), middle[:, 0] + D[self._middle]
        core[rows, columns - rows] = middle[rows, columns - rows] - taken[rows, columns]
        raised = shift * np.where(diagonal > 0, diagonal, fallback)
        return self._core.factor(core, D[self._middle] + raised, 0.0, 0.0)

    def solve(self, rhs: Vector) -> Vector:
        """Into a new array."""
        halves, width, middle, rhs = self._halves, self._width, self._middle, _plain(rhs)
        padded = np.empty(rhs.size + 2 * width)  # the kernels read past both ends
        padded[:width] = padded[-width:] = 0.0
        x = padded[width:-width]
        in_parallel(lambda k: self._kernels.forward(self._lanes, halves[k], rhs, x), 2)
        nearest = x[middle.start - width : middle.start][::-1], x[middle.stop : middle.stop + width]
        x[middle] = self._core.solve(rhs[middle] - nearest[0] @ self._couplings[0] - nearest[1] @ self._couplings[1])
        in_parallel(lambda k: self._kernels.backward(self._lanes, halves[k], x), 2)
        return x
