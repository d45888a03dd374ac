"""The method on the multipliers, run alone so that no other route can cover for it."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, isotonic_regression

from sparsels import LeastSquares, QuadraticProgram, datasets, solve
from sparsels.form.standard_form import standard_form
from sparsels.linalg.matrix import Counter
from sparsels.linalg.operator_matrix import as_linear_map
from sparsels.linalg.systems.full_schur import FullSchur
from sparsels.linalg.systems.schur import SchurSystem
from sparsels.methods.multipliers.separable import is_diagonal
from sparsels.plan.routes import multipliers
from tests.support import assert_farkas, assert_optimal


@pytest.fixture
def alone(only):
    only(*multipliers.ROUTES)


def differences(size, order=1):
    return sp.csr_array(np.diff(np.eye(size), order, axis=0))


def network(rng, side=12):
    line, eye = differences(side), sp.eye_array(side)
    arcs = sp.vstack([sp.kron(line, eye), sp.kron(eye, line)], format="csr")
    nodes = sp.hstack([arcs.T, -arcs.T], format="csr")
    return {"A_eq": nodes, "b_eq": nodes @ (rng.random(nodes.shape[1]) ** 3), "bounds": (0, 1)}


def flow(rng, linear_share=0.0):
    limits = network(rng)
    size = limits["A_eq"].shape[1]
    curvature = 10 ** rng.uniform(-1, 1, size) * (rng.random(size) >= linear_share)
    return QuadraticProgram(sp.diags_array(curvature), rng.uniform(1, 30, size), **limits)


def nearest(rng, size, **limits):
    return LeastSquares(sp.eye_array(size), np.linspace(-1, 1, size) ** 2 + rng.standard_normal(size), **limits)


def awkward(rng):
    """Fixed variables, and rows that are empty, repeated, without limits, or reach only fixed variables."""
    rows, lb, ub = rng.standard_normal((6, 60)), np.full(60, -1.0), np.full(60, 1.0)
    lb[:5] = ub[:5] = 0.0
    rows[0], rows[1], rows[2, 5:] = 0.0, rows[3], 0.0
    limits = LinearConstraint(rows, [-1, 2, 0, 2, -np.inf, -0.1], [1, 2, 0, 2, np.inf, 0.1])
    return nearest(rng, 60, bounds=(lb, ub), constraints=limits)


PROBLEMS = {
    "transport": lambda rng: datasets.transport(scale=0.003),
    "flow": flow,
    "flow with linear arcs": lambda rng: flow(rng, 0.3),
    "dense inequalities": lambda rng: nearest(
        rng, 300, bounds=(-1, 1), A_ub=rng.normal(0.3, 1, (30, 300)), b_ub=rng.random(30)
    ),
    "convex": lambda rng: nearest(rng, 400, A_ub=-differences(400, 2), b_ub=np.zeros(398)),
    "two-sided rows in a box": lambda rng: nearest(
        rng, 400, bounds=(0.1, 0.7), constraints=LinearConstraint(differences(400), -0.01, 0.02)
    ),
    "awkward rows": awkward,
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_optimal_cold_and_warm(name, alone):
    problem = PROBLEMS[name](np.random.default_rng(0))
    result = solve(problem)
    assert [name for name, _ in result.route] == ["multipliers"]
    assert_optimal(problem, result)
    assert_optimal(problem, solve(problem, x0=result.x))


def test_multipliers_start_a_nearby_problem(alone):
    rng = np.random.default_rng(0)
    first = flow(rng)
    second = QuadraticProgram(first.H, first.c * 1.0001, A_eq=first.A_eq, b_eq=first.b_eq, bounds=(0, 1))
    warm = solve(second, x0=solve(first))
    assert_optimal(second, warm)
    assert warm.iterations <= solve(second).iterations / 3


def test_a_long_monotone_fit_is_exact(alone):
    problem = datasets.monotone_fit(scale=0.05)
    result = solve(problem)
    assert (result.status, result.linear_solver) == ("optimal", "banded")
    assert result.x == pytest.approx(isotonic_regression(problem.b).x, abs=1e-9)


def test_unequal_margins_are_infeasible():
    data = datasets.transport(scale=0.003)
    margins = data.b_eq * np.r_[2.0, np.ones(data.b_eq.size - 1)]
    problem = QuadraticProgram(data.H, data.c, bounds=(0, None), A_eq=data.A_eq, b_eq=margins)
    assert_farkas(problem, solve(problem))


def test_only_a_diagonal_objective_counts():
    def check(problem):
        return is_diagonal(standard_form(problem))

    assert check(QuadraticProgram(np.diag([1.0, 0.0]), [1, 1]))
    assert check(LeastSquares([[0, 2.0], [0, 1.0], [3.0, 0]], [1, 1, 1]))
    assert not check(QuadraticProgram([[1.0, 1.0], [1.0, 1.0]], [1, 1]))
    assert not check(LeastSquares([[0, 2.0], [1.0, 1.0]], [1, 1]))


@pytest.mark.parametrize("name", ["dense", "banded", "cg"])
@np.errstate(divide="ignore")
def test_the_rows_system_is_solved_each_way(name):
    rng, chain = np.random.default_rng(0), sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(2500, 2501))
    C = {
        "dense": sp.random_array((40, 3000), density=0.05, rng=rng),
        "banded": sp.vstack([chain, -2 * chain]),
        "cg": sp.random_array((3000, 30_000), density=1e-3, rng=rng),
    }[name]
    system = SchurSystem(as_linear_map("C", sp.csr_array(C), Counter()), lambda: None)
    weights, rhs = rng.random(C.shape[1]) * (rng.random(C.shape[1]) < 0.4), rng.standard_normal(C.shape[0])
    shift = np.where(rng.random(C.shape[0]) < 0.2, np.inf, 0.01)
    system.update(weights, shift)
    v, kept = system.solve(rhs, 1e-12), shift < np.inf
    assert system.name == name and not v[~kept].any()
    assert (C @ (weights * (C.T @ v)) + 0.01 * v)[kept] == pytest.approx(rhs[kept], abs=1e-9)


def test_the_full_matrix_of_the_rows_follows_its_weights():
    """Few changes are updates. When a huge weight leaves, an update would lose every digit."""
    rng = np.random.default_rng(0)
    C, weights, rhs = rng.standard_normal((8, 200)), rng.random(200), rng.standard_normal(8)
    system, shift = FullSchur(C.T), np.r_[np.inf, np.full(7, 0.1)]
    for changed, value in ((slice(0), 0.0), (slice(20), 0.0), (slice(10), 3.0), (5, 1e16), (5, 0.0), (slice(190), 2.0)):
        weights[changed] = value
        solution = system.factor(weights, shift)(rhs)
        if weights.max() < 10:
            expected = np.linalg.solve((C[1:] * weights) @ C[1:].T + 0.1 * np.eye(7), rhs[1:])
            assert solution == pytest.approx(np.r_[0.0, expected], rel=1e-10)


def test_a_least_norm_whose_variables_all_start_on_their_bounds(alone):
    rng = np.random.default_rng(0)
    C = np.vstack([np.ones(1500), rng.standard_normal((15, 1500))])
    problem = LeastSquares(sp.eye_array(1500), np.zeros(1500), bounds=(0, None), A_eq=C, b_eq=np.r_[1.0, [0.2] * 15])
    result = solve(problem)
    assert_optimal(problem, result)
    assert result.iterations <= 10


def test_a_long_path_ends_on_the_rows_and_on_its_bounds(alone):
    """A store that flattens a load. Its level has no curvature, which defeats Newton steps on the multipliers."""
    size, rng = 3000, np.random.default_rng(0)
    load, eye = np.sin(np.arange(size) / 15) + 0.02 * rng.standard_normal(size).cumsum(), sp.eye_array(size)
    lb, ub = np.repeat([-0.8, 0.0], size), np.repeat([0.8, 15.0], size)
    balance = sp.hstack([-eye, eye - 0.999 * sp.eye_array(size, k=-1)], format="csr")
    flows = sp.eye_array(size, 2 * size, format="csr")
    problem = LeastSquares(flows, -load, bounds=(lb, ub), A_eq=balance, b_eq=np.zeros(size))
    result, exact = solve(problem, tol=1e-6), solve(problem, method="interior", tol=1e-10)
    assert result.success
    assert [name for name, _ in result.route] == ["multipliers"]
    assert np.abs(balance @ result.x).max() <= 1e-13
    assert result.objective == pytest.approx(exact.objective, rel=1e-6)
    pressed = np.abs(exact.multipliers.bounds) > 1e-2
    assert pressed.sum() > 100
    np.testing.assert_array_equal(result.x[pressed], exact.x[pressed])
