"""Inputs on which a solver is tempted to claim too much, for each finite method that takes them, with no help after it.

tests/core/test_true_claims.py has these and harder ones, for the whole of `solve`.
"""

import numpy as np
import pytest

from sparsels import lp, lsq, lsq_inequalities, nnls, qp

pytestmark = pytest.mark.usefixtures("unaided")

T = np.arange(4.0)
with_rows = pytest.mark.parametrize("method", ["lawson-hanson", "ubi"])
with_bounds = pytest.mark.parametrize("method", ["lawson-hanson", "ubi", "popescu"])
every_method = pytest.mark.parametrize("method", ["lawson-hanson", "ubi", "popescu", "han"])


def assert_solved(result, optimum, rel=1e-8):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=rel)
    assert result.lower_bound <= optimum <= result.upper_bound


@with_rows
@pytest.mark.parametrize("times", [1.7e9 + 10 * T, 20240101 + T])
def test_nearly_dependent_columns_beside_a_row(method, times):
    result = lsq(np.c_[np.ones(4), times], [0, 1, 3, 3], A_ub=[[0, -1]], b_ub=[0], method=method)
    assert_solved(result, 0.35)


@every_method
def test_nearly_dependent_columns(method):
    assert_solved(lsq(np.c_[np.ones(4), 1.7e9 + 10 * T], [0, 1, 3, 3], method=method), 0.35)


GAPS = np.eye(6, 7) - np.eye(6, 7, 1)
SPAN = -GAPS.sum(axis=0)
INFEASIBLE = {
    "far out": ([0, 0, -1], [[3, 3, -3], [-9, -9, 9]], [15, -46], None),
    "large neighbour": ([1, 1], [[1, 0], [-1, 0], [1, -1], [0, -1]], [1, -1.01, 0, -1e11], 0),
    "shifted times": (SPAN, np.vstack([GAPS, SPAN]), [-3, -16, -28, -9, -39, -38, 132], 1.7e12),
    "shifted pair": ([-1, 1], [[1, -1], [-1, 1]], [-1000, 980], 1.7e9),
}


@every_method
@pytest.mark.parametrize("name", INFEASIBLE)
def test_a_small_conflict_among_large_numbers(method, name):
    c, A_ub, b_ub, lower = INFEASIBLE[name]
    assert lp(c, A_ub=A_ub, b_ub=b_ub, bounds=(lower, None), tol=1e-6, method=method).status == "infeasible"


@every_method
def test_a_loose_row(method):
    result = lsq_inequalities([[-1], [1]], [-1, 1e13], method=method)
    assert result.success and result.objective < 1e-25
    beside_a_conflict = lsq_inequalities([[-1, 1], [1, 3], [0, -1], [1, 1]], [-1, 0, 0, 1e13], method=method)
    assert_solved(beside_a_conflict, 1 / 36)


@with_bounds
def test_a_part_of_the_objective_that_x_cannot_change(method):
    result = nnls([[1, 0], [0, 1], [1, 1], [0, 0]], [2, -1, 1, 1e9], method=method)
    assert result.success
    np.testing.assert_allclose(result.x, [1.5, 0], rtol=1e-12)


@with_rows
def test_a_slight_slope(method):
    result = qp([[1, -1], [-1, 1]], [1 - 1e-10, -1], bounds=(0, None), method=method)
    assert (result.status, result.lower_bound) == ("unbounded", -np.inf)


@every_method
def test_a_minimax_line_far_from_zero(method):
    line, y = np.c_[np.ones(3), [0, 1, 3]], 1e9 + np.array([0, 7, 3])
    result = lp([0, 0, 1], A_ub=np.c_[np.r_[line, -line], -np.ones(6)], b_ub=np.r_[y, -y], tol=1e-5, method=method)
    assert_solved(result, 3, rel=1e-6)  # x is stored to 1e-7, so a tighter tol needs more digits than a method has


@with_rows
def test_rounding_dust_on_an_empty_row(method):
    result = qp([[1]], [-1], A_ub=[[0], [1]], b_ub=[-7e-18, 2], method=method)
    assert result.success and result.x == pytest.approx(1)


@every_method
def test_rounding_dust_on_an_empty_row_of_an_lp(method):
    result = lp([-1], A_ub=[[0], [1]], b_ub=[-7e-18, 2], method=method)
    assert result.success and result.x == pytest.approx(2)


@with_rows
@pytest.mark.parametrize("bounds", [(0, None), None])
def test_a_singular_covariance_in_single_precision(method, bounds):
    v = np.array([0.3, 0.7, -0.9])
    result = qp(np.float32(np.outer(v, v)), np.zeros(3), A_eq=np.ones((1, 3)), b_eq=[1], bounds=bounds, method=method)
    assert result.success and abs(result.objective) < 1e-6 and np.abs(result.x).max() < 100


@with_rows
def test_a_singular_covariance_printed_to_six_decimals(method):
    H = np.cov(0.16 * np.random.default_rng(0).standard_normal((30, 12))).round(6)
    limits = {"A_eq": np.ones((1, 30)), "b_eq": [1], "bounds": (0, None)}
    result = qp(H, np.zeros(30), method=method, **limits)
    assert result.success
    assert result.objective == pytest.approx(qp(H, np.zeros(30), **limits).objective, abs=1e-6)


@with_rows
def test_a_stiff_smoother(method):
    D, y = np.diff(np.eye(300), 2, axis=0), np.random.default_rng(0).standard_normal(300).cumsum()
    H = np.eye(300) + 1e8 * D.T @ D
    result = qp(H, -y, method=method)
    assert result.success
    np.testing.assert_allclose(result.x, np.linalg.solve(H, y), atol=1e-4)
