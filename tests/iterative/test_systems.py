import numpy as np
import pytest

from sparsels.linalg.matrix import Counter, DenseMatrix
from sparsels.linalg.operator_matrix import as_linear_map
from sparsels.linalg.systems.cg import CgSystem
from sparsels.linalg.systems.lsqr import LsqrSystem
from sparsels.operators import Convolution
from tests.support import as_operator

both = pytest.mark.parametrize("kind", [CgSystem, LsqrSystem])


def system_for(kind, H, B, wrap=np.asarray):
    H, B = (None if M is None else as_linear_map("M", wrap(M), Counter()) for M in (H, B))
    return kind(H, B, lambda: None)


@both
@pytest.mark.parametrize("wrap", [np.asarray, as_operator])
@pytest.mark.parametrize(("has_H", "damping"), [(True, 0.0), (False, 0.0), (False, 1.0)])
def test_solves_the_saddle_point_system(kind, has_H, damping, wrap):
    rng = np.random.default_rng(0)
    root, B = rng.standard_normal((5, 12)) * has_H, rng.standard_normal((30, 12))
    D, E = damping * rng.random(12), 10 ** rng.uniform(-3, 0, 30)
    D[:2] = E[:3] = np.inf
    rhs = rng.standard_normal(42)
    system = system_for(kind, root.T @ root if has_H else None, B, wrap)
    system.update(D, E)
    whole, kept = np.block([[root.T @ root + np.diag(D), B.T], [B, -np.diag(E)]]), np.isfinite(np.r_[D, E])
    expected = np.zeros(42)
    expected[kept] = np.linalg.solve(whole[np.ix_(kept, kept)], rhs[kept])
    np.testing.assert_allclose(np.concatenate(system.solve(rhs[:12], rhs[12:], 0.0)), expected, rtol=1e-7)
    np.testing.assert_allclose(system.step(rhs[:12], 0.0), system.solve(rhs[:12], np.zeros(30), 0.0)[0], rtol=1e-7)


@both
@pytest.mark.parametrize("seed", range(20))
def test_a_singular_fit_gets_a_step_of_moderate_length(kind, seed):
    rng = np.random.default_rng(seed)
    B, b = rng.standard_normal((11, 3)) @ rng.standard_normal((3, 6)), rng.standard_normal(11)
    system = system_for(kind, None, B)
    system.update(np.zeros(6), np.ones(11))
    dx, dy = system.solve(np.zeros(6), b, 0.0)
    shortest = np.linalg.lstsq(B, b)[0]
    np.testing.assert_allclose(dy, B @ shortest - b, atol=1e-9)
    assert np.linalg.norm(dx) < 100 * (1 + np.linalg.norm(shortest))


def test_without_a_solution_the_step_is_long_and_flat():
    system = system_for(CgSystem, np.ones((2, 2)), None)
    system.update(np.zeros(2), np.zeros(0))
    dx = system.step(np.array([1.0, 0.0]), 0.0)
    assert dx[0] > 1e10
    assert abs(dx.sum()) < 1e-10 * dx[0]


def test_lsqr_does_not_square_the_condition_number():
    B = np.vstack([np.ones(3), 1e-9 * np.eye(3)])
    system = LsqrSystem(None, DenseMatrix(B, Counter()), lambda: None)
    system.update(np.zeros(3), np.ones(4))
    np.testing.assert_allclose(system.solve(np.zeros(3), B @ [1.0, 2.0, 3.0], 0.0)[0], [1, 2, 3], rtol=1e-5)


def test_a_convolution_brings_its_own_preconditioner():
    taps = np.exp(-0.25 * np.arange(-4, 5) ** 2)
    blur, top = Convolution(np.outer(taps, taps), (60, 60)), np.random.default_rng(0).standard_normal(3600)
    steps = []
    for B in (blur, blur.tocsr()):
        system = system_for(CgSystem, None, B, lambda M: M)
        system.update(np.full(3600, 0.05), np.ones(3600))
        dx = system.step(top, 1e-8)
        np.testing.assert_allclose(blur.T @ (blur @ dx) + 0.05 * dx, top, atol=1e-6)
        steps.append(system.steps)
    assert 3 * steps[0] < steps[1]
