"""The step onto the rows, the forecast of a budget, and what a solve takes over."""

import pickle
import re
import weakref

import numpy as np
import pytest

from sparsels import LeastSquares, QuadraticProgram, datasets, estimate_bounds, solve
from sparsels.estimate.onto_rows import projected
from sparsels.form.point import Point
from sparsels.form.standard_form import standard_form
from sparsels.linalg.systems.schur import SchurSystem


def project(problem, x):
    form = standard_form(problem)
    with np.errstate(all="ignore"):
        return projected(Point(form, x), SchurSystem(form.C, lambda: None))[0].x


def test_the_projection_onto_a_simplex_is_exact():
    x = np.random.default_rng(0).random(200)
    problem = LeastSquares(np.eye(200), x, A_eq=np.ones((1, 200)), b_eq=[1], bounds=(0, None))
    descending = np.sort(x)[::-1]
    level = ((np.cumsum(descending) - 1) / np.arange(1, 201)).max()
    np.testing.assert_allclose(project(problem, x), (x - level).clip(min=0), atol=1e-12)


def test_the_projection_onto_a_chain_of_rows_is_nearly_the_nearest_point():
    problem = datasets.spikes(scale=0.01)
    x = project(problem, np.array(problem.b))
    assert (problem.A_ub @ x).max() < 1e-13
    assert np.sum((x - problem.b) ** 2) / 2 < 1.01 * solve(problem).objective


@pytest.mark.parametrize("name", ["transport", "spikes"])
def test_rows_get_an_upper_bound_before_the_method_meets_them(name):
    problem = getattr(datasets, name)(scale=0.02)
    result = solve(problem)
    bounds = estimate_bounds(problem, threshold=3 * result.objective, max_products=10**6)
    assert bounds.exceeds is False
    assert bounds.lower < 0.999 * result.objective < bounds.upper
    misses = problem.A_ub @ bounds.x if name == "spikes" else abs(problem.A_eq @ bounds.x - problem.b_eq)
    assert misses.max() < 1e-13


@pytest.mark.parametrize(("name", "scale", "budget"), [("deblur", 0.05, 40), ("tomography", 0.15, 120)])
def test_the_forecast_budget_does_and_is_not_far_too_large(name, scale, budget):
    problem = getattr(datasets, name)(scale=scale)
    message = estimate_bounds(problem, max_products=budget).message
    forecast = int(re.search(r"max_products=(\d+) would probably do", message)[1])
    bounds = estimate_bounds(problem, max_products=forecast)
    assert bounds.upper - bounds.lower <= 0.01 * bounds.lower
    assert forecast < 5 * bounds.products


def test_the_solve_takes_over_the_multipliers_even_from_a_pickle():
    problem = QuadraticProgram(np.eye(3), [-1, -2, -3], A_eq=[[1, 1, 1]], b_eq=[1])
    bounds = estimate_bounds(problem, rel_gap=0)
    for start in (pickle.loads(pickle.dumps(bounds)), bounds, bounds):
        result = solve(problem, x0=start, max_iter=0)
        assert result.success
        assert result.multipliers.eq == pytest.approx([5 / 3])
    assert not solve(problem, x0=bounds.x, max_iter=0).success


def test_the_analysis_serves_its_own_problem_alone_and_lifts_the_budget():
    problem = datasets.scattered(scale=0.002)
    result = solve(problem, method="gradient", x0=estimate_bounds(problem, max_products=6))
    assert result.success
    assert result.products > 6
    other = LeastSquares(problem.A, 2 * problem.b, bounds=(0, None))
    assert solve(other, x0=estimate_bounds(problem)).objective == pytest.approx(4 * result.objective)


def test_only_the_latest_estimate_keeps_its_problem_alive():
    problem = datasets.signal(scale=0.001)
    kept, alive = [estimate_bounds(problem)], weakref.ref(problem)
    del problem
    assert alive() is not None
    kept.append(estimate_bounds(datasets.signal(scale=0.001)))
    assert alive() is None


@pytest.mark.parametrize(("name", "scale"), [("signal", 0.01), ("monotone_surface", 0.05)])
def test_the_interior_method_goes_on_from_where_the_estimate_stopped(name, scale):
    problem = getattr(datasets, name)(scale=scale)
    cold, warm = (solve(problem, x0=x0) for x0 in (None, estimate_bounds(problem)))
    assert cold.method == warm.method == "interior"
    assert warm.success
    assert warm.objective == pytest.approx(cold.objective, rel=1e-8)
    assert warm.iterations <= cold.iterations - 4
