"""Rows as bounds or in pairs, and the dual: what comes back must be optimal for the problem as it was given."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from sparsels import LeastSquares, QuadraticProgram, Solver, estimate_bounds, solve
from sparsels.plan.routes import catalog, dense
from tests.support import assert_farkas, assert_optimal

SIZE = 150


def steps(result):
    return [name for name, _ in result.route]


def bounded_by_rows(upper=1.0, total=20.0):
    """Each variable has its lower bound twice, and its upper bound as a row and, more loosely, as a bound."""
    rng, eye = np.random.default_rng(0), sp.eye_array(SIZE)
    A = sp.random_array((400, SIZE), density=0.03, rng=rng)
    limits = {"A_ub": sp.vstack([-3 * eye, -eye, 2 * eye]), "b_ub": np.repeat([0, 0, 2 * upper], SIZE)}
    return LeastSquares(A, rng.normal(0, 3, 400), bounds=(None, 5), A_eq=np.ones((1, SIZE)), b_eq=[total], **limits)


def test_rows_with_one_entry_become_bounds():
    result = solve(problem := bounded_by_rows())
    assert steps(result)[0] == "rows-as-bounds" and len(steps(result)) == 2
    assert_optimal(problem, result)


@pytest.mark.parametrize("limits", [{"upper": -1.0}, {"total": 2.0 * SIZE}])
def test_conflicts_with_such_rows_are_proven(limits):
    problem = bounded_by_rows(**limits)
    assert_farkas(problem, solve(problem))


@pytest.fixture
def ranges(monkeypatch):
    """Shuffled rows and their negatives, beside lone, repeated and empty rows. Some ranges are single points."""
    monkeypatch.setattr(catalog, "_FEWEST_PAIRED", 0)

    def build(storage=sp.csr_array, width=1.0, total=0.0):
        rng = np.random.default_rng(0)
        G = rng.standard_normal((140, SIZE)) * (rng.random((140, SIZE)) < 0.1)
        G[0], G[1], G[2] = 0.0, G[3], 1.0
        order, half = rng.permutation(260), width * rng.random(140) * (np.arange(140) % 10 != 5)
        rows, limits = np.vstack([G, -G[:120]])[order], np.r_[half, half[:120]][order]
        both = {"A_ub": storage(rows), "b_ub": limits, "A_eq": storage(np.full((1, SIZE), 2.0)), "b_eq": [total]}
        return LeastSquares(rng.standard_normal((200, SIZE)), rng.normal(0, 9, 200), bounds=(-1, 1), **both)

    return build


@pytest.mark.parametrize("storage", [sp.csr_array, np.array])
def test_a_row_and_its_negative_become_one(ranges, storage):
    result = solve(problem := ranges(storage))
    assert steps(result)[0] == "two-sided-rows" and len(steps(result)) == 2
    assert_optimal(problem, result)
    estimate = estimate_bounds(problem)
    assert 0 < estimate.lower <= result.objective <= estimate.upper * (1 + 1e-8) < np.inf


def test_merged_rows_follow_new_limits(ranges):
    solver, wider = Solver(ranges()), ranges(width=3.0)
    solver.solve()
    assert_optimal(wider, solver.solve(b_ub=wider.b_ub))


@pytest.mark.parametrize("limits", [{"width": -1.0}, {"total": 10.0}, {"total": -10.0}])
def test_conflicts_with_a_range_are_proven(ranges, limits):
    problem = ranges(**limits)
    assert_farkas(problem, solve(problem))


def polytope(shift=0.0):
    rng = np.random.default_rng(0)
    rows, lower, upper = rng.standard_normal((600, 20)), -1 - rng.random(600), 1 + rng.random(600)
    lower[::2], lower[1], upper[1] = -np.inf, 0.3, 0.3
    limits = LinearConstraint(rows, lower + shift, upper + shift)
    return QuadraticProgram(
        np.diag(rng.uniform(1, 9, 20)), rng.normal(0, 9, 20), bounds=(-0.1, 0.2), constraints=limits
    )


def test_many_dense_rows_go_through_the_dual(only):
    only(*dense.ROUTES)
    result = solve(problem := polytope())
    assert steps(result) == ["dense-range-space"]
    assert_optimal(problem, result)


def test_an_empty_polytope_is_infeasible(only):
    only(*dense.ROUTES)
    problem = polytope(shift=-3.0)
    assert_farkas(problem, solve(problem))
