"""Every finite method on small problems of every kind that it takes, against Clarabel."""

import pytest

from sparsels import solve
from tests.papers.random_problems import KINDS, random_problem, reference
from tests.support import assert_farkas, assert_optimal, assert_ray

CASES = [
    *((method, kind) for method in ("lawson-hanson", "ubi") for kind in KINDS),
    *(("popescu", kind) for kind in ("box", "inequalities", "lp")),
    *(("han", kind) for kind in ("free inequalities", "lp")),
]
CHECKS = {"optimal": assert_optimal, "infeasible": assert_farkas, "unbounded": assert_ray}


def assert_agrees(result, status, optimum, factor=1.0):
    assert result.status == status
    if status == "optimal":
        margin = 2e-6 * (1 + abs(optimum))
        assert result.objective / factor == pytest.approx(optimum, abs=margin)
        assert result.lower_bound / factor - margin <= optimum <= result.upper_bound / factor + margin


@pytest.mark.usefixtures("unaided")
@pytest.mark.parametrize(("method", "kind"), CASES)
def test_statuses_optima_and_proofs(method, kind):
    for seed in range(25):
        problem, _ = random_problem(kind, seed)
        status, optimum = reference(problem)
        if status is not None:
            result = solve(problem, method=method)
            assert_agrees(result, status, optimum)
            CHECKS[status](problem, result)
            rescaled, factor = random_problem(kind, seed, spread=6.0)
            assert_agrees(solve(rescaled, method=method), status, optimum, factor)


@pytest.mark.parametrize("linear_solver", ["lsqr", "ldl"])
@pytest.mark.parametrize(("method", "kind"), CASES)
def test_other_linear_solvers(method, kind, linear_solver):
    for seed in range(5):
        problem, _ = random_problem(kind, seed)
        assert_agrees(solve(problem, method=method, linear_solver=linear_solver), *reference(problem))


@pytest.mark.parametrize(("method", "kind"), CASES)
def test_an_early_stop_keeps_a_true_bracket(method, kind):
    for seed in range(8):
        problem, _ = random_problem(kind, seed)
        (status, optimum), (lb, ub) = reference(problem), problem.bounds
        result = solve(problem, method=method, max_iter=1 + seed % 3)
        assert result.iterations <= 1 + seed % 3
        assert ((lb <= result.x) & (result.x <= ub)).all()
        assert result.status in (status, "iteration_limit")
        if status == "optimal":
            assert result.lower_bound - 1e-6 <= optimum <= result.upper_bound + 1e-6
