"""Rows as bounds, pairs or residuals, and duals: what comes back must be optimal for the problem as it was given."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from sparsels import LeastSquares, QuadraticProgram, Solver, estimate_bounds, explain, solve
from sparsels.form.standard_form import standard_form
from sparsels.plan.rewrites.slack_squares import RowsAsResiduals
from sparsels.plan.routes import catalog, dense, multipliers
from sparsels.plan.structure import Structure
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


def test_bounds_in_a_dense_array_are_found():
    rng, eye = np.random.default_rng(0), np.eye(SIZE)
    limits = {"A_ub": np.vstack([-eye, eye]), "b_ub": np.repeat([0.0, 0.1], SIZE)}
    result = solve(problem := LeastSquares(rng.standard_normal((200, SIZE)), rng.standard_normal(200), **limits))
    assert steps(result)[0] == "rows-as-bounds"
    assert_optimal(problem, result)


def test_a_few_pinned_values_of_a_large_problem_become_bounds():
    size = 2000
    pins = {"A_eq": sp.eye_array(size, format="csr")[[0, 700]], "b_eq": [1.0, 0.0]}
    A = sp.diags_array([1.0, 3.0, 1.0], offsets=[-1, 0, 1], shape=(size, size))
    result = solve(problem := LeastSquares(A, np.cos(np.arange(size)), bounds=(0, 1), **pins))
    assert steps(result)[0] == "rows-as-bounds"
    assert_optimal(problem, result)


@pytest.fixture
def slacks(monkeypatch, only):
    """A fit as a QP: equalities and one-sided rows, each with a scaled, shifted slack. A total may be given too."""
    monkeypatch.setattr(catalog, "_FEWEST_PAIRED", 0)
    only(*catalog.ROUTES)

    def build(damping=0.0, total=None, bounds_as_rows=False):
        rng, rows, size = np.random.default_rng(0), 300, 30
        entries, kind = rng.choice([-2.0, 0.5], rows), np.arange(rows) % 5
        b, targets = rng.standard_normal(rows), np.r_[np.zeros(size), rng.standard_normal(rows)]
        lower, upper = np.where(kind == 1, -np.inf, b), np.where(kind == 2, np.inf, b)
        lb, ub = np.r_[np.zeros(size), np.full(rows, -np.inf)], np.r_[np.full(size, 0.2), np.full(rows, np.inf)]
        is_signed = np.r_[np.zeros(size, bool), (kind == 1) & (entries < 0)]
        lb[is_signed] = targets[is_signed] - 0.1
        fit = sp.hstack([sp.random_array((rows, size), density=0.5, rng=rng), sp.diags_array(entries)])
        limits = []
        if total is not None:  # and two slacks with a bound, and one in a range, which must all stay
            lb[size], ub[size + 3], upper[4] = -9.0, targets[size + 3] - 0.1, b[4] + 0.5
            limits.append(LinearConstraint(np.arange(size + rows) < size, total, total))
        if bounds_as_rows:
            limits.append(LinearConstraint(sp.eye_array(size, size + rows), 0.0, 0.2))
            lb[:size], ub[:size] = -np.inf, np.inf
        h = np.r_[damping * (np.arange(size) % 2), rng.uniform(0.5, 2, rows)]
        limits.append(LinearConstraint(fit, lower, upper))
        return QuadraticProgram(sp.diags_array(h), -h * targets, bounds=(lb, ub), constraints=limits)

    return build


@pytest.mark.parametrize("damping", [0.0, 3.0])
@pytest.mark.parametrize("total", [None, 1.0])
@pytest.mark.parametrize("bounds_as_rows", [False, True])
def test_squared_slacks_become_residuals(slacks, damping, total, bounds_as_rows):
    result = solve(problem := slacks(damping, total, bounds_as_rows))
    assert steps(result)[: 1 + bounds_as_rows] == ["rows-as-bounds"] * bounds_as_rows + ["rows-as-residuals"]
    assert_optimal(problem, result)
    assert_optimal(problem, solve(problem, x0=result))
    estimate = estimate_bounds(problem)
    assert -np.inf < estimate.lower <= result.objective <= estimate.upper + 1e-8 * abs(result.objective)


@pytest.mark.parametrize(("total", "hinged", "rows"), [(None, 120, 0), (1.0, 0, 124)])
def test_slacks_become_hinges_only_if_no_row_is_left(slacks, total, hinged, rows):
    form = RowsAsResiduals(standard_form(slacks(total=total))).form
    assert (form.hinged, form.row_lb.size) == (hinged, rows)


def test_a_soft_monotone_fit_keeps_its_multipliers():
    size = 20_000
    change = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(size - 1, size))
    rows = {"A_ub": sp.hstack([change, -sp.eye_array(size - 1)]), "b_ub": np.zeros(size - 1)}
    problem = QuadraticProgram(sp.eye_array(2 * size - 1), np.r_[np.cos(np.arange(size)), np.zeros(size - 1)], **rows)
    assert explain(problem).route == "multipliers"


def test_residuals_follow_a_new_objective(slacks):
    solver = Solver(first := slacks())
    solver.solve()
    for c in (0.5 * first.c, first.c + 0.1):  # the second is no sum of squares
        problem = QuadraticProgram(first.H, c, bounds=first.bounds, constraints=first.constraints)
        assert_optimal(problem, solver.solve(c=c))


def test_a_conflict_beside_squared_slacks_is_proven(slacks):
    result = solve(problem := slacks(total=7.0))
    assert steps(result)[0] == "rows-as-residuals"
    assert_farkas(problem, result)


def trips(damping, **rows):
    rng, size = np.random.default_rng(0), 2000
    counts = sp.random_array((60, size), density=0.05, rng=rng, format="csr")
    b = counts @ rng.random(size) ** 4 * rng.uniform(0.2, 2, 60)
    if damping == "ridge":
        return LeastSquares(counts, b, damp=0.1, bounds=(0, 1), **rows)
    prior = sp.diags_array(rng.uniform(0.05, 0.2, size)).tocsr()[: size if damping == "rows" else -1]
    return LeastSquares(sp.vstack([prior, counts]), np.r_[prior @ rng.random(size), b], bounds=(0, None), **rows)


@pytest.mark.parametrize("damping", ["ridge", "rows"])
@pytest.mark.parametrize("rows", [{}, {"A_eq": np.ones((1, 2000)), "b_eq": [300.0]}])
def test_a_wide_damped_fit_is_solved_on_its_small_side(only, damping, rows):
    only(*multipliers.ROUTES)
    result = solve(problem := trips(damping, **rows))
    assert steps(result) == ["sparse-small-side"]
    assert_optimal(problem, result)


def test_the_small_side_needs_every_variable_damped():
    def price(problem):
        return multipliers.ROUTES[1].price(Structure(standard_form(problem)), 1e-8, np.inf)

    assert price(trips("rows")) < price(trips("all but one")) == np.inf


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
