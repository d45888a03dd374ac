"""The band system against a sparse solve of the same equations."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, spsolve

from sparsels.linalg.bands.gram import half_bandwidth
from sparsels.linalg.jit import SHORTEST_COMPILED
from sparsels.linalg.matrix import Counter
from sparsels.linalg.operator_matrix import as_linear_map
from sparsels.linalg.systems.banded import BandedSystem
from sparsels.operators import Banded, Convolution

SIZES = [3, 500, SHORTEST_COMPILED + 1]


def wrap(matrix):
    return None if matrix is None else as_linear_map("A", matrix, Counter())


def system_for(H, B):
    return BandedSystem(wrap(H), wrap(B), lambda: None)


def matrices(kind, n, rng):
    """H and B, of half-bandwidth 4 together."""
    varying = Banded([rng.standard_normal(n + 2) for _ in range(4)], [2, -2, 0, 1], (n + 1, n))
    second = Banded([-1.0, 2.5, -1.0], [-1, 0, 1], (n, n))
    return {
        "rows with gaps": (None, sp.csr_array(varying.tocsr())[rng.permutation(n + 1)]),
        "full rows": (sp.csr_array(second.tocsr()), sp.csr_array(Convolution(rng.random(5), n).tocsr())),
        "diagonals": (second, varying),
        "convolution": (None, Convolution(rng.random(5), n)),
        "hessian alone": (sp.csr_array(varying.tocsr().T @ varying.tocsr()).sorted_indices(), None),
    }[kind]


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("kind", ["rows with gaps", "full rows", "diagonals", "convolution", "hessian alone"])
def test_solves_with_fixed_variables_and_dropped_rows(kind, n):
    rng = np.random.default_rng(0)
    H, B = matrices(kind, n, rng)
    system, rows = system_for(H, B), sp.csr_array((0, n)) if B is None else B.tocsr()
    m = rows.shape[0]
    for E in (np.ones(m), np.full(m, 2.0), np.where(rng.random(m) < 0.3, np.inf, 0.5 + rng.random(m))):
        D = np.where(rng.random(n) < 0.2, np.inf, 0.1 + rng.random(n))
        top, bottom, free = rng.standard_normal(n), rng.standard_normal(m), np.flatnonzero(np.isfinite(D))
        normal = sp.csr_array(rows.T @ sp.diags_array(1 / E) @ rows + (0 if H is None else H.tocsr()))
        expected = np.zeros(n)
        expected[free] = spsolve(normal[free][:, free] + sp.diags_array(D[free]), (top + rows.T @ (bottom / E))[free])
        system.update(D, E)
        for rtol in (1e-2, 0.0):
            dx, dy = system.solve(top, bottom, rtol)
            np.testing.assert_allclose(dx, expected, atol=1e-9)
            np.testing.assert_allclose(dy, (rows @ expected - bottom) / E, atol=1e-9)
            assert not dx[np.isinf(D)].any()


@pytest.mark.parametrize("n", SIZES[1:])
def test_a_singular_band_gives_a_solution(n):
    B = sp.csr_array(
        sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n)) @ sp.diags_array(np.arange(n) % 50.0)
    )
    B.sort_indices()
    target = B @ np.random.default_rng(0).standard_normal(n)
    system = system_for(None, B)
    system.update(np.zeros(n), np.ones(n - 1))
    dx, _ = system.solve(np.zeros(n), target, 0.0)
    np.testing.assert_allclose(B @ dx, target, atol=1e-9)
    assert np.abs(dx).max() < 100


def test_a_decaying_solution_holds_no_denormals():
    n = SIZES[-1]
    system = system_for(None, Convolution([0.1, 0.2, 1.0, 0.2, 0.1], n))
    system.update(np.ones(n), np.ones(n))
    dx = system.step(np.eye(1, n, 10)[0], 1e-2)
    assert dx[10] > 0.1 and np.abs(dx[dx != 0]).min() > 1e-300


@pytest.mark.parametrize("n", SIZES[1:])
def test_half_bandwidth_sees_one_wide_row(n):
    B = sp.eye_array(n, format="lil")
    B[7, 7], B[8, 45] = 0.0, 1.0
    assert half_bandwidth(None, wrap(sp.csr_array(B))) == 37
    assert half_bandwidth(wrap(sp.csr_array(B + B.T)), wrap(sp.eye_array(n, format="csr"))) == 37
    assert half_bandwidth(None, wrap(aslinearoperator(B.tocsr()))) is None
