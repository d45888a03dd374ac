"""The dense orthogonal system on matrices that normal equations cannot take."""

import numpy as np
import pytest

from sparsels.linalg.arrays import EPS
from sparsels.linalg.matrix import Counter, DenseMatrix
from sparsels.linalg.systems.orthogonal import OrthogonalSystem


def solved(B, bottom, top=None, D=None, E=None):
    m, n = B.shape
    system = OrthogonalSystem(None, DenseMatrix(B, Counter()), lambda: None)
    system.update(np.zeros(n) if D is None else D, np.ones(m) if E is None else E)
    return system.solve(np.zeros(n) if top is None else top, bottom, 0.0)


@pytest.mark.parametrize("shape", [(12, 7), (4, 9), (1, 1), (0, 3)])
def test_agrees_with_the_normal_equations(shape):
    rng = np.random.default_rng(0)
    B, bottom, top = rng.standard_normal(shape), rng.standard_normal(shape[0]), rng.standard_normal(shape[1])
    D, E = 0.1 + rng.random(shape[1]), 0.1 + rng.random(shape[0])
    D[1::3], D[2:3], E[1::4] = np.inf, 0.0 if shape[0] else 1.0, np.inf
    free, expected = np.isfinite(D), np.zeros(shape[1])
    normal = (B.T / E @ B)[np.ix_(free, free)] + np.diag(D[free])
    expected[free] = np.linalg.solve(normal, (top + B.T @ (bottom / E))[free])
    dx, dy = solved(B, bottom, top, D, E)
    np.testing.assert_allclose(dx, expected, atol=1e-11)
    np.testing.assert_allclose(dy, (B @ expected - bottom) / E, atol=1e-11)


@pytest.mark.parametrize("condition", [1e9, 1e13])
def test_ill_conditioned_columns_of_any_units(condition):
    rng = np.random.default_rng(0)
    U, _, Vt = np.linalg.svd(rng.standard_normal((40, 10)), full_matrices=False)
    units, x = 10.0 ** rng.integers(-15, 15, 10), rng.standard_normal(10)
    B = U * np.geomspace(1, 1 / condition, 10) @ Vt * units
    dx, _ = solved(B, B @ (x / units))
    assert np.abs(dx * units - x).max() < 20 * EPS * condition
    _, dy = solved(B, B @ (x / units) + 1e-7 * rng.standard_normal(40))
    assert (np.abs(B.T @ dy) < 8 * EPS * np.linalg.norm(B, axis=0) * np.linalg.norm(dy)).all()


@pytest.mark.parametrize("small", [1e-9, 1e-20])
def test_stiff_rows(small):
    B = np.vstack([small * np.eye(3), np.ones(3)])
    np.testing.assert_allclose(solved(B, B @ [1.0, 2.0, 3.0])[0], [1.0, 2.0, 3.0], rtol=1e-13)


def test_an_intercept_beside_indicator_columns():
    groups = np.arange(300) % 3
    B, b = np.column_stack([np.ones(300), np.eye(3)[groups]]), np.random.default_rng(0).random(300) + groups
    dx, dy = solved(B, b)
    np.testing.assert_allclose(B @ dx, (np.bincount(groups, b) / 100)[groups], rtol=1e-13)
    assert np.abs(dx).max() < 3 and np.abs(B.T @ dy).max() < 1e-12


def test_a_pull_that_nothing_opposes_gives_a_long_step():
    B, top = np.array([[1.0, 1.0, 0.0]]), np.array([1.0, -1.0, 2.0])
    dx, _ = solved(B, np.zeros(1), top)
    assert top @ dx > 1e10 and abs(B @ dx) < 1e-12 * np.abs(dx).max()


def test_every_variable_fixed():
    dx, dy = solved(np.ones((2, 2)), np.array([1.0, 2.0]), D=np.full(2, np.inf))
    assert dx.tolist() == [0.0, 0.0] and dy.tolist() == [-1.0, -2.0]
