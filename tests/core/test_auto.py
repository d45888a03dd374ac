"""`auto` follows the structure, and its answers at some size meet conditions computed here."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import isotonic_regression

from sparsels import LeastSquares, datasets, solve
from tests.support import as_operator


def gradient_of(problem, x):
    if hasattr(problem, "H"):
        return problem.H @ x + problem.c
    residual = problem.A @ x - problem.b
    return problem.A.T @ (residual if hasattr(problem, "damp") else residual.clip(min=0))


@pytest.mark.parametrize(
    ("name", "scale", "method", "most_iterations"),
    [
        ("signal", 0.05, "interior", 16),
        ("signal_wide", 0.2, "interior", 18),
        ("permuted_band", 0.5, "interior", 18),
        ("torsion", 0.1, "multilevel", 30),
        ("inequalities", 0.1, "gradient", 200),
    ],
)
def test_choice_and_optimality_in_a_finite_box(name, scale, method, most_iterations):
    problem = getattr(datasets, name)(scale=scale, seed=1)
    result = solve(problem, tol=1e-6)
    assert (result.status, result.method) == ("optimal", method)
    assert result.iterations <= most_iterations
    gradient, (lb, ub) = gradient_of(problem, result.x), problem.bounds
    room = np.where(gradient > 0, result.x - lb, ub - result.x)
    assert np.abs(gradient) @ room <= 1e-3 * abs(result.objective)
    assert ((result.x == lb) | (result.x == ub)).mean() > 0.05


def test_a_monotone_fit_matches_pooling():
    problem = datasets.monotone_fit(scale=0.2)
    result = solve(problem)
    assert result.success
    assert result.x == pytest.approx(isotonic_regression(problem.b).x, abs=1e-4)
    assert result.lower_bound == pytest.approx(result.objective, rel=1e-7)


def test_rows_on_an_operator_go_to_the_augmented_lagrangian():
    data = datasets.scattered(scale=0.005)
    rows = {"bounds": (0, None), "A_eq": np.ones((1, data.size)), "b_eq": [data.size / 5]}
    by_products = solve(LeastSquares(as_operator(data.A), data.b, **rows), tol=1e-6)
    assert (by_products.status, by_products.method) == ("optimal", "lagrangian")
    assert by_products.x.sum() == pytest.approx(data.size / 5, rel=3e-6)
    by_factor = solve(LeastSquares(data.A, data.b, **rows), method="interior")
    assert by_products.objective == pytest.approx(by_factor.objective, rel=2e-6)


def test_a_stalled_gradient_hands_over_to_a_factor():
    line = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(250, 250))
    A = sp.csr_array(sp.kronsum(line, line))
    x = np.random.default_rng(0).random(A.shape[1]).cumsum()
    result = solve(LeastSquares(A, A @ x, bounds=(0, None)))
    assert (result.status, result.method) in [("optimal", name) for name in ("range-space", "interior", "newton")]
    assert result.x == pytest.approx(x, abs=1e-4)


def test_a_small_problem_compiles_nothing():
    script = (
        "import sys, scipy.sparse as sp, numpy as np, sparsels\n"
        "A = sp.random_array((1500, 600), density=0.01, rng=0)\n"
        "assert sparsels.nnls(A, np.ones(1500)).success\n"
        "assert sparsels.nnls(A, np.ones(1500), A_eq=np.ones((1, 600)), b_eq=[1]).success\n"
        "print(sorted({'numba', 'dask', 'matplotlib', 'pyamg'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"
