"""The interior method's short way for large, strictly convex problems with rows, against its general one."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, isotonic_regression

from sparsels import LeastSquares, solve
from sparsels.methods import interior
from sparsels.methods.interior import condensed

SIZE = 3000
RISE = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(SIZE - 1, SIZE), format="csr")
DATA = np.linspace(-2, 2, SIZE) + np.random.default_rng(0).standard_normal(SIZE)


def smoothed(**limits):
    return LeastSquares(sp.vstack([sp.eye_array(SIZE), 5 * RISE]), np.r_[DATA, np.zeros(SIZE - 1)], **limits)


def awkward():
    """Fixed variables, and rows that are empty, repeated, without limits, or reach only fixed variables."""
    lb, ub = np.full(SIZE, -1.5), np.full(SIZE, 1.0)
    lb[1500:1503] = ub[1500:1503] = 0.1
    mean = sp.csr_array(np.full((1, SIZE), 1 / SIZE))
    rows = sp.vstack([RISE, sp.csr_array((1, SIZE)), mean, mean, RISE[[7]]], format="csr")
    lower, upper = np.r_[np.zeros(SIZE - 1), -1, 0, 0, -np.inf], np.r_[np.full(SIZE - 1, 0.01), 1, 0, 0, np.inf]
    return smoothed(bounds=(lb, ub), constraints=LinearConstraint(rows, lower, upper))


PROBLEMS = {
    "monotone": lambda: smoothed(A_ub=-RISE, b_ub=np.zeros(SIZE - 1)),
    "flat stretches": lambda: smoothed(A_ub=-RISE, b_ub=np.zeros(SIZE - 1), A_eq=RISE[900:950], b_eq=np.zeros(50)),
    "awkward rows": awkward,
}


@pytest.fixture
def alone(monkeypatch):
    monkeypatch.setattr(interior, "_attempt", lambda *arguments: pytest.fail("the general equations were needed"))


@pytest.mark.parametrize("name", PROBLEMS)
def test_agrees_with_the_general_equations(name, monkeypatch, request):
    problem = PROBLEMS[name]()
    with monkeypatch.context() as patch:
        patch.setattr(condensed, "suits", lambda run: False)
        general = solve(problem, method="interior", tol=1e-10)
    request.getfixturevalue("alone")
    result = solve(problem, method="interior")
    assert result.success and general.success
    np.testing.assert_allclose(result.x, general.x, atol=1e-9)
    assert solve(problem, method="interior", x0=result).iterations == 0


def test_a_monotone_fit_is_exact_and_a_stop_leaves_a_bound(alone):
    problem = LeastSquares(sp.eye_array(SIZE), DATA, A_ub=-RISE, b_ub=np.zeros(SIZE - 1))
    exact = isotonic_regression(DATA).x
    optimum = 0.5 * np.square(exact - DATA).sum()
    np.testing.assert_allclose(solve(problem, method="interior").x, exact, atol=1e-10)
    assert 0.9 * optimum < solve(problem, method="interior", max_iter=6).lower_bound <= optimum


def test_a_conflict_is_proven():
    ends = sp.csr_array(([1.0, -1.0], ([0, 0], [0, SIZE - 1])))
    result = solve(smoothed(A_ub=-RISE, b_ub=np.zeros(SIZE - 1), A_eq=ends, b_eq=[1.0]), method="interior")
    assert result.status == "infeasible"
