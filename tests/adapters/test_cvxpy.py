from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

from sparsels import Status
from sparsels import cvxpy as adapter
from sparsels.cvxpy import SPARSELS

RNG = np.random.default_rng(1)
A, B = RNG.standard_normal((12, 5)), RNG.standard_normal(12)


def least_squares():
    x = cp.Variable(5)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - B) + 3), [x >= 0, cp.sum(x) == 1, x[0] + x[1] <= 0.1])


def lp():
    x = cp.Variable(5, bounds=[-1, 2])
    return cp.Problem(cp.Maximize(B[:5] @ x - 2), [A[:3] @ x <= 0.3, A[3] @ x == 1])


def lasso():
    x = cp.Variable(5, nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(A @ x - B)) + cp.norm1(x)))


def matrix_variable():
    x = cp.Variable((2, 3))
    return cp.Problem(cp.Maximize(-cp.sum_squares(x - A[:2, :3])), [x <= 0.2, cp.sum(x, axis=0) == [0.1, -1, -2]])


def unconstrained():
    x = cp.Variable(5)
    return cp.Problem(cp.Minimize(cp.quad_form(x, A.T @ A) + B[:5] @ x))


def damped():
    x = cp.Variable(5)
    objective = 3 * cp.sum_squares(2 * A @ x - B) + cp.sum_squares(x) + 5 * cp.sum_squares(x[:2] - 1)
    return cp.Problem(cp.Minimize(objective), [-2 * x <= 0.1, x >= -1, 4 * x[:2] <= 0.2, x <= 3])


def least_norm():
    x = cp.Variable(5)
    return cp.Problem(cp.Minimize(cp.sum_squares(x)), [x[0] + 2 * x[1] == 1, x[2] - x[3] == 2, x[4] == 3, x[3] >= 0])


def nothing_left():
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.sum_squares(x)), [2 * x == [1, 3]])


@pytest.mark.parametrize(
    "build", [least_squares, lp, lasso, matrix_variable, unconstrained, damped, least_norm, nothing_left]
)
def test_values_and_duals_are_clarabels(build):
    ours, theirs = build(), build()
    assert ours.solve(solver=SPARSELS(), tol=1e-10) == pytest.approx(theirs.solve(solver="CLARABEL"), rel=1e-6)
    assert ours.status == "optimal"
    assert_allclose(ours.variables()[0].value, theirs.variables()[0].value, atol=1e-5)
    for mine, other in zip(ours.constraints, theirs.constraints, strict=True):
        assert_allclose(mine.dual_value, other.dual_value, atol=1e-5)
    assert ours.solver_stats.num_iters == ours.solver_stats.extra_stats.iterations


def test_least_squares_reaches_the_solver_as_that():
    x = cp.Variable(5)
    twice = [x >= 0, x >= 0]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - B)), twice)
    problem.solve(solver=SPARSELS())
    result = problem.solver_stats.extra_stats
    assert (result.x.size, result.multipliers.eq.size) == (5, 0)
    assert result.lower_bound == pytest.approx(problem.value)
    assert_allclose(x.value, scipy.optimize.nnls(A, B)[0], atol=1e-12)
    assert_allclose(twice[0].dual_value + twice[1].dual_value, 2 * A.T @ (A @ x.value - B), atol=1e-9)


def test_problems_without_an_optimum():
    x = cp.Variable(2)
    infeasible, unbounded = (
        cp.Problem(cp.Minimize(x[0]), [x >= 1, cp.sum(x) <= 1]),
        cp.Problem(cp.Maximize(x[0]), [x >= 1]),
    )
    assert (infeasible.solve(solver=SPARSELS()), infeasible.status) == (np.inf, "infeasible")
    assert cp.Problem(cp.Minimize(x[0]), [x >= 1, x <= 0]).solve(solver=SPARSELS()) == np.inf
    assert (unbounded.solve(solver=SPARSELS()), unbounded.status) == (np.inf, "unbounded")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"time_limit": 1e-9}, {"callback": lambda state: True}])
def test_a_limit_is_cvxpys_user_limit(limit):
    problem = least_squares()
    problem.solve(solver=SPARSELS(method="interior"), **limit)
    assert problem.status == "user_limit"
    assert problem.variables()[0].value is not None


def test_a_stall_is_inaccurate_only_near_an_optimum(monkeypatch):
    assert set(adapter._STATUSES) == set(Status)
    solve, changes = adapter.solve, {"status": Status.inaccurate}
    monkeypatch.setattr(adapter, "solve", lambda *problem, **keywords: replace(solve(*problem, **keywords), **changes))
    problem = least_squares()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=SPARSELS())
    assert problem.status == "optimal_inaccurate"
    changes["primal_residual"] = 0.5
    with pytest.raises(cp.SolverError):
        problem.solve(solver=SPARSELS())


def test_parameters_and_warm_starts():
    x, target, solver = cp.Variable(3, nonneg=True), cp.Parameter(3), SPARSELS()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)))
    for target.value in ([1, -1, 2], [-1, 3, 2]):
        assert problem.solve(solver=solver) == pytest.approx(1)
        assert_allclose(x.value, np.maximum(target.value, 0), atol=1e-7)


@pytest.mark.parametrize(
    "objective", [cp.norm2(cp.Variable(2) - 1), cp.sum_squares(cp.Variable(2, integer=True) - 0.3)]
)
def test_other_cones_and_integers_are_refused(objective):
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(objective)).solve(solver=SPARSELS())
