"""The drop-ins, side by side with SciPy."""

import inspect

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from sparsels import compat
from tests.support import as_operator

FORMS = [np.asarray, sp.csr_array, sp.coo_matrix, as_operator]
A3, B3 = np.array([[1.0, 0], [0, 1], [1, 1]]), np.array([2.0, -1, 1])


def data(seed, shape=(30, 12)):
    rng = np.random.default_rng(seed)
    return rng.standard_normal(shape), rng.standard_normal(shape[0])


def test_signatures_are_scipys():
    assert list(inspect.signature(compat.nnls).parameters) == ["A", "b", "maxiter", "atol"]
    ours, theirs = (inspect.signature(f).parameters.values() for f in (compat.lsq_linear, scipy.optimize.lsq_linear))
    assert [(p.name, p.kind, p.default) for p in ours] == [(p.name, p.kind, p.default) for p in theirs]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(5))
def test_nnls_agrees(form, seed):
    A, b = data(seed)
    (x, rnorm), (expected, expected_norm) = compat.nnls(form(A), b), scipy.optimize.nnls(A, b)
    assert_allclose(x, expected, atol=1e-10 if form is np.asarray else 1e-6)
    assert_array_equal(x == 0, expected == 0)
    assert rnorm == pytest.approx(expected_norm, rel=1e-11)
    assert type(rnorm) is float
    assert x.flags.writeable


def test_nnls_of_a_wide_matrix_is_sparse():
    A, b = data(0, (8, 60))
    x, rnorm = compat.nnls(A, b)
    assert np.count_nonzero(x) <= 8
    assert rnorm == pytest.approx(np.linalg.norm(A @ x - b), abs=1e-14)
    assert rnorm < 1e-13


def test_nnls_takes_lists_integers_a_column_and_atol():
    x, _ = compat.nnls([[1, 0], [0, 1], [1, 1]], [[2], [-1], [1]], maxiter=0, atol=1e-3)
    assert_allclose(x, [1.5, 0])


@pytest.mark.parametrize("nnls", [compat.nnls, scipy.optimize.nnls])
@pytest.mark.parametrize(
    ("A", "b", "keywords", "error", "words"),
    [
        (*data(0), {"maxiter": 1}, RuntimeError, "Maximum number of iterations"),
        (B3, B3, {}, ValueError, "Expected a 2D array"),
        (A3, np.ones((3, 2)), {}, ValueError, "Expected a 1D array"),
        (A3, B3[:2], {}, ValueError, "Incompatible dimensions"),
        (A3 * np.nan, B3, {}, ValueError, "(?i)nan"),
        (A3, B3 * np.inf, {}, ValueError, "inf"),
    ],
)
def test_nnls_errors(nnls, A, b, keywords, error, words):
    with pytest.raises(error, match=words):
        nnls(A, b, **keywords)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["trf", "bvls"])
@pytest.mark.parametrize(
    "bounds",
    [(0, np.inf), (-0.1, np.linspace(0, 0.2, 12)), [-np.inf, 0.05], scipy.optimize.Bounds(np.zeros(12), np.ones(12))],
)
def test_lsq_linear_agrees(form, method, bounds):
    A, b = data(1)
    ours = compat.lsq_linear(form(A), b, bounds, method)
    theirs = scipy.optimize.lsq_linear(A, b, bounds, "bvls")
    assert isinstance(ours, scipy.optimize.OptimizeResult)
    assert ours.keys() == theirs.keys()
    assert (ours.status, ours.success) == (1, True)
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-9)
    assert_allclose(ours.x, theirs.x, atol=1e-5)
    assert_allclose(ours.fun, A @ ours.x - b, atol=1e-13)
    assert_array_equal(ours.active_mask, theirs.active_mask)
    assert 0 <= ours.optimality < 1e-4
    assert len(ours.unbounded_sol) == (4 if form is np.asarray else 8)
    assert_allclose(ours.unbounded_sol[0], theirs.unbounded_sol[0], atol=1e-5)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(30, 12), (5, 9)])
def test_unconstrained_solution_has_status_3(form, shape):
    A, b = data(2, shape)
    ours, theirs = (f(form(A), b, (-50, 50)) for f in (compat.lsq_linear, scipy.optimize.lsq_linear))
    assert (ours.status, ours.nit) == (theirs.status, theirs.nit) == (3, 0)
    assert_allclose(ours.x, theirs.x, atol=1e-6)
    assert not ours.active_mask.any()


def test_a_truncated_lsmr_is_not_taken_for_the_solution():
    A, b = np.diag([1.0, 1e-3]), np.ones(2)
    result = compat.lsq_linear(sp.csr_array(A), b, (-2, 2), lsmr_maxiter=1)
    assert np.abs(result.unbounded_sol[0]).max() < 2
    assert result.status == 1
    assert_allclose(result.x, [1, 2], atol=1e-5)


@pytest.mark.parametrize("lsq_linear", [compat.lsq_linear, scipy.optimize.lsq_linear])
def test_iteration_limit_has_status_0(lsq_linear):
    A, b = data(3, (60, 55))
    result = lsq_linear(A, b, (0, 0.2), "bvls", max_iter=1)
    assert (result.status, result.success) == (0, False)
    assert ((result.x >= -1e-15) & (result.x <= 0.2 + 1e-15)).all()


@pytest.mark.parametrize("lsq_linear", [compat.lsq_linear, scipy.optimize.lsq_linear])
@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"method": "newton"}, "`method` must be"),
        ({"lsq_solver": "qr"}, "solver` must be"),
        ({"verbose": 3}, "`verbose` must be"),
        ({"method": "bvls", "lsq_solver": "lsmr"}, "can't be used with"),
        ({"max_iter": 0}, "`max_iter` must be"),
        ({"lsmr_maxiter": 0}, "`lsmr_maxiter` must be"),
        ({"lsmr_tol": -1.0}, "`lsmr_tol` must be"),
        ({"lsmr_tol": "tight"}, "`lsmr_tol` must be"),
        ({"bounds": (0, 1, 2)}, "2 elements"),
        ({"bounds": (1, 1)}, "strictly less"),
        ({"bounds": (2, 1)}, "bound"),
        ({"bounds": (np.zeros(3), np.ones(3))}, "(?i)bounds"),
        ({"b": B3[:, None]}, "at most 1 dimension"),
        ({"b": B3[:2]}, "Inconsistent shapes"),
        ({"A": np.ones((3, 2, 2))}, "A"),
    ],
)
def test_lsq_linear_errors(lsq_linear, keywords, words):
    with pytest.raises(ValueError, match=words):
        lsq_linear(**{"A": A3, "b": B3, **keywords})


@pytest.mark.parametrize("tol", [0, 1e-20, 1.0])
def test_any_tolerance_is_taken(tol):
    assert compat.lsq_linear(A3, B3, (0, np.inf), tol=tol).success


def test_verbosity(capsys):
    lines = []
    for verbose in range(3):
        compat.lsq_linear(*data(0), (0, 1), "bvls", verbose=verbose)
        lines.append(len(capsys.readouterr().out.splitlines()))
    assert lines[:2] == [0, 2]
    assert lines[2] > 2
