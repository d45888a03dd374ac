"""Relatives of the benchmark problems, each with one of their regularities taken away, and two shape fits."""

import numpy as np
import scipy.sparse as sp

from sparsels.datasets._building import blur, drops, random_rows, scaled, second_difference, smooth_noise, staircase
from sparsels.datasets.workloads import signal
from sparsels.linalg.arrays import Sparse, Vector
from sparsels.problems import LeastSquares, QuadraticProgram


def unsymmetric_kernel(scale: float = 1.0, seed: int = 0, *, matrix_free: bool = False) -> LeastSquares:
    """Pre-warp a staircase of 500,000 samples for a 12-tap response that rises fast and decays slowly.

    Examples
    --------
    >>> unsymmetric_kernel(scale=0.001)
    LeastSquares(500 variables, A: 500 x 500)
    """
    size = scaled(500_000, scale)
    delay = np.arange(1.0, 13.0)
    taps = delay * np.exp(-delay / 2)
    target = staircase(np.random.default_rng(seed), size)
    return LeastSquares(blur(taps / taps.sum(), (size,), matrix_free), target, bounds=(0.0, 1.0))


def permuted_band(scale: float = 1.0, seed: int = 0) -> LeastSquares:
    """`signal` with 500,000 samples, its rows and columns shuffled so that the band is hidden.

    Examples
    --------
    >>> permuted_band(scale=0.001)
    LeastSquares(500 variables, A: 500 x 500)
    """
    banded = signal(scale / 2, seed)
    rng = np.random.default_rng([seed, 1])
    rows, columns = rng.permutation(banded.size), rng.permutation(banded.size)
    return LeastSquares(banded.A[rows][:, columns], banded.b[rows], bounds=(0.0, 1.0))


def obstacle_3d(scale: float = 1.0, seed: int = 0) -> QuadraticProgram:
    """A loaded field on a 60 x 60 x 60 grid that must stay above a bumpy obstacle.

    Examples
    --------
    >>> obstacle_3d(scale=1 / 200)
    QuadraticProgram(1000 variables, H: 1000 x 1000)
    """
    side = scaled(60, scale, dimensions=3, least=2)
    line = second_difference(side)
    bumps = smooth_noise(np.random.default_rng(seed), (side,) * 3, side / 10).ravel()
    obstacle = 0.05 * (bumps - bumps.mean()) / bumps.std() - 0.15
    load = np.full(side**3, 10.0 / (side + 1) ** 2)
    return QuadraticProgram(sp.kronsum(sp.kronsum(line, line), line, format="csr"), load, bounds=(obstacle, None))


def irregular_mesh(scale: float = 1.0, seed: int = 0) -> QuadraticProgram:
    """Torsion of a round bar, by linear finite elements on a triangulation of 200,000 random points.

    Examples
    --------
    >>> irregular_mesh(scale=0.001)
    QuadraticProgram(200 variables, H: 200 x 200)
    """
    rng = np.random.default_rng(seed)
    size = scaled(200_000, scale, least=4)
    on_rim = int(4 * size**0.5)
    radius = np.r_[(1 - 3 / on_rim) * np.sqrt(rng.random(size)), np.ones(on_rim)]
    angle = 2 * np.pi * np.r_[rng.random(size), np.arange(on_rim) / on_rim]
    stiffness, areas = _linear_elements(np.c_[radius * np.cos(angle), radius * np.sin(angle)])
    reach = 1 - radius[:size]
    return QuadraticProgram(stiffness[:size, :size], -4.0 * areas[:size], bounds=(-reach, reach))


def wide_nnls(scale: float = 1.0, seed: int = 0) -> LeastSquares:
    """NNLS of 50,000 x 200,000 with 8 entries a column and a noisy target that no x fits.

    Examples
    --------
    >>> wide_nnls(scale=0.001)
    LeastSquares(200 variables, A: 50 x 200)
    """
    rng = np.random.default_rng(seed)
    m, n = scaled(50_000, scale), scaled(200_000, scale)
    A = random_rows(rng, n, m, 8, rng.random).T.tocsr()
    x = rng.random(n) * (rng.random(n) < 0.05)
    return LeastSquares(A, A @ x + 0.1 * rng.standard_normal(m), bounds=(0.0, np.inf))


def monotone_fit(scale: float = 1.0, seed: int = 0) -> LeastSquares:
    """The rising sequence nearest to 100,000 noisy samples.

    Examples
    --------
    >>> monotone_fit(scale=0.001)
    LeastSquares(100 variables, A: 100 x 100, A_ub: 99 x 100)
    """
    t = np.linspace(0, 1, scaled(100_000, scale, least=2))
    return _shape_fit(np.sqrt(t), drops(t.size), seed)


def convex_fit(scale: float = 1.0, seed: int = 0) -> LeastSquares:
    """The convex sequence nearest to 100,000 noisy samples.

    Examples
    --------
    >>> convex_fit(scale=0.001)
    LeastSquares(100 variables, A: 100 x 100, A_ub: 98 x 100)
    """
    t = np.linspace(-1, 1, scaled(100_000, scale, least=3))
    return _shape_fit(t**2, second_difference(t.size)[1:-1], seed)


def _shape_fit(truth: Vector, rows: Sparse, seed: int) -> LeastSquares:
    samples = truth + 0.2 * np.random.default_rng(seed).standard_normal(truth.size)
    return LeastSquares(sp.eye_array(truth.size, format="csr"), samples, A_ub=rows, b_ub=np.zeros(rows.shape[0]))


def _linear_elements(points: Vector) -> tuple[Sparse, Vector]:
    """The Laplacian's stiffness matrix on the Delaunay triangulation, and the area that belongs to each point."""
    from scipy.spatial import Delaunay

    triangles = Delaunay(points).simplices
    corners = points[triangles]
    edges = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)  # each lies opposite its corner
    areas = 0.5 * np.abs(edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0])
    local = np.einsum("tik,tjk->tij", edges, edges) / (4 * areas[:, None, None])
    places = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()
    stiffness = sp.csr_array((local.ravel(), places), shape=(len(points),) * 2)
    shares = np.bincount(triangles.ravel(), np.repeat(areas / 3, 3), len(points))
    return stiffness, shares.astype(np.float64)
