"""The benchmark problems. `scale` multiplies the number of unknowns, and `seed` picks the data."""

import numpy as np
import scipy.sparse as sp

from sparsels.datasets._building import (
    blur,
    drops,
    gaussian_taps,
    random_rows,
    scaled,
    second_difference,
    smooth_noise,
    staircase,
)
from sparsels.linalg.arrays import Vector
from sparsels.operators import Convolution
from sparsels.problems import Inequalities, LeastSquares, QuadraticProgram


def signal(scale: float = 1.0, seed: int = 0, *, matrix_free: bool = False) -> LeastSquares:
    """Pre-warp a staircase of 1,000,000 samples for a 5-tap blur, with 0 <= x <= 1.

    With `matrix_free`, A is a `Convolution`.

    Examples
    --------
    >>> signal(scale=0.001)
    LeastSquares(1000 variables, A: 1000 x 1000)
    """
    return _prewarp(scaled(1_000_000, scale), seed, np.full(5, 0.2), matrix_free)


def signal_wide(scale: float = 1.0, seed: int = 0, *, matrix_free: bool = False) -> LeastSquares:
    """`signal` with 200,000 samples and a 21-tap Gaussian, which is numerically singular.

    Examples
    --------
    >>> signal_wide(scale=0.01, matrix_free=True)
    LeastSquares(2000 variables, A: 2000 x 2000)
    """
    return _prewarp(scaled(1_000_000, 0.2 * scale), seed, gaussian_taps(10, 2.5), matrix_free)


def deblur(scale: float = 1.0, seed: int = 0, *, matrix_free: bool = False) -> LeastSquares:
    """Restore a blurred, noisy 512 x 512 image, with 0 <= x <= 1 and light damping.

    With `matrix_free`, A is a `Convolution`.

    Examples
    --------
    >>> deblur(scale=1 / 256)
    LeastSquares(1024 variables, A: 1024 x 1024)
    """
    rng = np.random.default_rng(seed)
    side = scaled(512, scale, dimensions=2, least=2)
    field = smooth_noise(rng, (side, side), 8)
    image = np.clip(0.5 + 0.6 * field / field.std(), 0, 1).ravel()
    taps = gaussian_taps(4, 1.5)
    kernel = np.outer(taps, taps)
    b = Convolution(kernel, (side, side)) @ image + 0.01 * rng.standard_normal(side * side)
    return LeastSquares(blur(kernel, (side, side), matrix_free), b, bounds=(0.0, 1.0), damp=0.03)


def scattered(scale: float = 1.0, seed: int = 0) -> LeastSquares:
    """NNLS of 1,000,000 x 400,000 with 10 entries a row and column norms spread 100-fold. No factor fits.

    Examples
    --------
    >>> scattered(scale=0.001)
    LeastSquares(400 variables, A: 1000 x 400)
    """
    rng = np.random.default_rng(seed)
    m, n = scaled(1_000_000, scale), scaled(400_000, scale)
    norms = 10 ** rng.uniform(-1, 1, n)
    A = random_rows(rng, m, n, 10, rng.random)
    A.data *= norms[A.indices]
    x = rng.random(n) * (rng.random(n) < 0.3) / norms
    return LeastSquares(A, A @ x + 0.05 * rng.standard_normal(m), bounds=(0.0, np.inf))


def tomography(scale: float = 1.0, seed: int = 0) -> LeastSquares:
    """NNLS reconstruction of a 192 x 192 object from 120 noisy parallel-beam views.

    Examples
    --------
    >>> tomography(scale=1 / 64)
    LeastSquares(576 variables, A: 540 x 576)
    """
    rng = np.random.default_rng(seed)
    side = scaled(192, scale, dimensions=2, least=4)
    views, bins = side * 5 // 8, int(side * 1.5)
    y, x = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    pixels = np.tile(np.arange(side * side, dtype=np.int32), 2)
    blocks = []
    for angle in np.linspace(0, np.pi, views, endpoint=False):
        position = x * np.cos(angle) + y * np.sin(angle) + (bins - 1) / 2
        left = np.floor(position).astype(np.int32)
        shares = np.r_[1 - (position - left), position - left]
        blocks.append(sp.csr_array((shares, (np.r_[left, left + 1], pixels)), shape=(bins, side * side)))
    A = sp.vstack(blocks, format="csr")
    field = smooth_noise(rng, (side, side), side / 24).ravel()
    body = np.maximum(field / field.std(), 0) * (np.hypot(x, y) < 0.45 * side)
    return LeastSquares(A, A @ body + 0.5 * rng.standard_normal(A.shape[0]), bounds=(0.0, np.inf))


def torsion(scale: float = 1.0, seed: int = 0) -> QuadraticProgram:
    """Elastic-plastic torsion of a square bar: a box QP on a 700 x 700 grid. `seed` adds to the twist.

    Examples
    --------
    >>> torsion(scale=0.01)
    QuadraticProgram(4900 variables, H: 4900 x 4900)
    """
    side = scaled(700, scale, dimensions=2, least=2)
    h = 1 / (side + 1)
    line = second_difference(side)
    to_edge = np.minimum(np.arange(1, side + 1), np.arange(side, 0, -1)) * h
    reach = np.minimum.outer(to_edge, to_edge).ravel()
    load = np.full(side * side, -(5.0 + seed) * h * h)
    return QuadraticProgram(sp.kronsum(line, line, format="csr"), load, bounds=(-reach, reach))


def inequalities(scale: float = 1.0, seed: int = 0) -> Inequalities:
    """An inconsistent A x <= b of 500,000 x 100,000, with -1 <= x <= 1.

    Examples
    --------
    >>> inequalities(scale=0.001)
    Inequalities(100 variables, A: 500 x 100)
    """
    rng = np.random.default_rng(seed)
    m, n = scaled(500_000, scale), scaled(100_000, scale)
    A = random_rows(rng, m, n, 8, rng.standard_normal)
    A.data *= np.repeat(10 ** rng.uniform(-1, 0, m), np.diff(A.indptr))
    return Inequalities(A, A @ rng.standard_normal(n) + 0.3 * rng.standard_normal(m), bounds=(-1.0, 1.0))


def monotone_surface(scale: float = 1.0, seed: int = 0) -> LeastSquares:
    """Fit a 250 x 250 surface that rises along both axes and keeps the data's mean.

    Examples
    --------
    >>> monotone_surface(scale=0.01)
    LeastSquares(625 variables, A: 625 x 625, A_ub: 1200 x 625, A_eq: 1 x 625)
    """
    rng = np.random.default_rng(seed)
    side = scaled(250, scale, dimensions=2, least=2)
    t = np.linspace(0, 1, side)
    b = (np.add.outer(t**2, np.sqrt(t)) + 0.2 * rng.standard_normal((side, side))).ravel()
    drop, same = drops(side), sp.eye_array(side)
    A_ub = sp.vstack([sp.kron(drop, same, format="csr"), sp.kron(same, drop, format="csr")], format="csr")
    return LeastSquares(
        sp.eye_array(b.size, format="csr"),
        b,
        A_ub=A_ub,
        b_ub=np.zeros(A_ub.shape[0]),
        A_eq=sp.csr_array(np.ones((1, b.size))),
        b_eq=[b.sum()],
    )


def unmixing(scale: float = 1.0, seed: int = 0) -> tuple[Vector, Vector]:
    """(A, B) for `solve_many` with ``bounds=(0, None)``: 20 similar spectra of 200 bands, and 100,000 mixtures.

    Examples
    --------
    >>> A, B = unmixing(scale=0.001)
    >>> A.shape, B.shape
    ((200, 20), (200, 100))
    """
    rng = np.random.default_rng(seed)
    count = scaled(100_000, scale)
    A = 1 + 3 * smooth_noise(rng, (200, 20), (8, 0)).clip(-0.3)
    shares = rng.dirichlet(np.full(20, 0.15), count).T
    return A, A @ shares + 0.01 * rng.standard_normal((200, count))


def _prewarp(size: int, seed: int, taps: Vector, matrix_free: bool) -> LeastSquares:
    target = staircase(np.random.default_rng(seed), size)
    return LeastSquares(blur(taps, (size,), matrix_free), target, bounds=(0.0, 1.0))
