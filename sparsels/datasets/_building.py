"""Pieces that the generators share."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sparsels.errors import InvalidProblem
from sparsels.linalg.arrays import MatrixLike, Sparse, Vector
from sparsels.operators import Convolution


def scaled(size: int, scale: float, *, dimensions: int = 1, least: int = 1) -> int:
    """The side of a grid with `scale` times as many points as one of side `size`."""
    if not 0 < scale < np.inf:
        raise InvalidProblem(f"scale is {scale!r}; pass a positive number")
    return max(least, int(size * scale ** (1 / dimensions)))


def gaussian_taps(radius: int, sigma: float) -> Vector:
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return np.asarray(taps / taps.sum())


def blur(kernel: Vector, shape: tuple[int, ...], matrix_free: bool) -> MatrixLike:
    operator = Convolution(kernel, shape)
    return operator if matrix_free else operator.tocsr()


def smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], sigma: float | tuple[float, ...]) -> Vector:
    from scipy.ndimage import gaussian_filter

    return np.asarray(gaussian_filter(rng.standard_normal(shape), sigma))


def staircase(rng: np.random.Generator, size: int) -> Vector:
    """Levels 0, 1/2 and 1, each held for 10 to 39 samples."""
    steps = size // 10 + 1
    return np.repeat(rng.choice([0.0, 0.5, 1.0], steps), rng.integers(10, 40, steps))[:size].copy()


def random_rows(rng: np.random.Generator, m: int, n: int, per_row: int, values: Callable[[int], Vector]) -> Sparse:
    rows = np.repeat(np.arange(m, dtype=np.int32), per_row)
    columns = rng.integers(0, n, m * per_row, dtype=np.int32)
    return sp.csr_array((values(m * per_row), (rows, columns)), shape=(m, n))


def second_difference(side: int) -> Sparse:
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side), format="csr")


def drops(side: int) -> Sparse:
    """The rows x[i] - x[i + 1]."""
    return sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(side - 1, side), format="csr")


def unit_noise(rng: np.random.Generator, side: int, sigma: float) -> Vector:
    """A smooth random image with a standard deviation of one, flattened."""
    image = smooth_noise(rng, (side, side), sigma)
    return np.asarray(image / image.std()).ravel()


def grid_laplacian(side: int) -> Sparse:
    line = second_difference(side)
    return sp.csr_array(sp.kronsum(line, line))


def grid_gradient(side: int) -> Sparse:
    """The differences between neighbours on a square grid: down the columns, then along the rows."""
    rise, same = -drops(side), sp.eye_array(side)
    return sp.vstack([sp.kron(rise, same, format="csr"), sp.kron(same, rise, format="csr")], format="csr")
