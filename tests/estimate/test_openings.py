"""What a rough question gets before the plan: each must be true, and must answer without the solve's work."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

from sparsels import LeastSquares, datasets, estimate_bounds, solve
from sparsels.plan import auto


@pytest.fixture
def planned(monkeypatch):
    """The number of rows of A in each form that the plan is asked to solve."""
    sizes, minimize = [], auto.minimize
    monkeypatch.setattr(auto, "minimize", lambda run, *rest: sizes.append(run.form.b.size) or minimize(run, *rest))
    return sizes


def assert_tenth(bounds, optimum):
    assert bounds.lower <= optimum <= bounds.upper <= bounds.lower + 0.1 * abs(optimum)


def ramp_limits(size=30_000):
    rng = np.random.default_rng(0)
    change = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size), format="csr")
    target = np.sin(np.arange(size) / 20) + 0.3 * rng.standard_normal(size)
    limits = scipy.optimize.LinearConstraint(change, -0.2, 0.1)
    return LeastSquares(sp.eye_array(size, format="csr"), target, bounds=(-1, 1), constraints=limits), change


def test_a_chain_of_rows_is_bracketed_by_its_multipliers_and_one_projection(planned):
    problem = datasets.monotone_fit(scale=0.3)
    optimum = np.sum((scipy.optimize.isotonic_regression(problem.b).x - problem.b) ** 2) / 2
    bounds = estimate_bounds(problem, rel_gap=0.1)
    assert_tenth(bounds, optimum)
    assert np.diff(bounds.x).min() > -1e-14
    above = estimate_bounds(problem, threshold=optimum / 2)
    assert optimum / 2 < above.lower <= optimum
    assert above.products < 15
    assert not planned


def test_rows_with_two_limits_are_met_by_reflections_and_every_budget_keeps_its_steps(planned):
    problem, change = ramp_limits()
    brackets = [estimate_bounds(problem, rel_gap=0.1, max_products=budget) for budget in (5, 14, 15, 30, 200)]
    assert not planned
    optimum, last = solve(problem).objective, brackets[-1]
    assert_tenth(last, optimum)
    assert np.abs(change @ last.x + 0.05).max() < 0.15 + 1e-14
    assert np.sum((last.x - problem.b) ** 2) / 2 == pytest.approx(last.upper)
    assert brackets[1].lower > optimum / 2
    assert all(a.lower <= b.lower and a.upper >= b.upper for a, b in pairwise(brackets))


def test_rows_that_conflict_get_no_upper_bound():
    problem, change = ramp_limits()
    conflict = LeastSquares(problem.A, problem.b, bounds=(-1, 1), A_ub=change, b_ub=np.full(change.shape[0], -0.01))
    assert estimate_bounds(conflict, rel_gap=0.1).upper == np.inf


@pytest.fixture(scope="module")
def tall():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((25_000, 80)) + rng.standard_normal((25_000, 1))
    return A, A @ rng.normal(0, 0.1, 80) + rng.standard_normal(25_000)


@pytest.mark.parametrize(
    "limits",
    [{}, {"bounds": (0, None), "damp": 3.0}, {"bounds": (None, 0.1)}, {"A_eq": np.ones((1, 80)), "b_eq": [1]}],
    ids=["free", "damped", "above", "row"],
)
def test_a_tall_fit_needs_only_a_sample_of_its_gram_matrix(tall, limits, planned):
    A, b = tall
    bounds = estimate_bounds(LeastSquares(A, b, **limits), rel_gap=0.1)
    assert len(b) not in planned
    R = np.linalg.cholesky(np.c_[A, b].T @ np.c_[A, b]).T
    assert_tenth(bounds, solve(LeastSquares(R[:, :-1], R[:, -1], **limits)).objective)


def test_a_column_that_the_sample_misses_sends_a_tall_fit_to_the_plan(tall, planned):
    A, b = np.c_[tall[0], np.arange(25_000) == 7], tall[1] + 1e3 * (np.arange(25_000) == 7)
    assert_tenth(estimate_bounds(LeastSquares(A, b), rel_gap=0.1), np.linalg.lstsq(A, b)[1][0] / 2)
    assert planned[-1] == len(b)


def test_a_blur_in_a_box_is_not_factored(planned):
    problem = datasets.signal(scale=0.01)
    bounds = estimate_bounds(problem, rel_gap=0.1)
    assert not planned
    assert_tenth(bounds, solve(problem).objective)


def test_a_plate_has_a_lower_bound_from_its_first_rounds():
    problem = datasets.plate(scale=0.16)
    result = solve(problem, tol=1e-6)
    bounds = estimate_bounds(problem, threshold=2 * result.objective, max_products=10**6)
    assert result.method == "range-space"
    assert 2 * result.objective < bounds.lower < 1.001 * result.objective
