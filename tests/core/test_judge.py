"""The judge trusts nothing that it is offered."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import isotonic_regression
from scipy.sparse.linalg import LinearOperator

from sparsels import LeastSquares, QuadraticProgram, lp, lsq, nnls, qp, solve, verify
from sparsels.form.point import Point
from sparsels.form.standard_form import standard_form
from sparsels.judge.dual_bound import Dual
from sparsels.judge.judge import Judge


def judge_of(problem):
    return Judge(standard_form(problem), 1e-8)


def test_a_small_gradient_is_no_proof():
    matrix = np.vstack([np.ones(3), 1e-9 * np.eye(3)])
    assert not judge_of(LeastSquares(matrix, matrix @ [1, 2, 3])).offer(np.full(3, 2.0))


def test_a_far_point_gives_no_bound_on_an_unbounded_problem():
    judge = judge_of(QuadraticProgram([[1, -1], [-1, 1]], [-1, 0]))
    assert not judge.offer(np.full(2, 1e16))
    assert judge.lower_bound == -np.inf


def test_an_anchor_far_outside_the_box_gives_a_true_bound():
    stiff = np.diff(np.eye(60), 2, axis=0) / 3
    judge = judge_of(QuadraticProgram(stiff.T @ stiff, np.full(60, 1e-4), bounds=(0, None)))
    for depth in 10.0 ** np.arange(3, 12):
        anchor = Point(judge.form, np.full(60, -depth))
        judge.offer_dual(Dual(anchor, anchor.residual, judge.rows))
    assert -np.inf < judge.lower_bound <= 0
    assert judge.standing.evidence.bound.lower <= 0


def test_a_huge_residual_proves_nothing():
    rng = np.random.default_rng(0)
    problem = LeastSquares(rng.standard_normal((50, 5)), rng.standard_normal(50), bounds=(-1, 1))
    for _ in range(20):
        assert not judge_of(problem).offer(np.ones(5), residual=1e20 * rng.standard_normal(50))


def test_jitter_on_timestamps_is_not_rounding():
    t = np.arange(200.0)
    b = 1.7e9 + 1e-6 * t + 1e-5 * np.random.default_rng(0).standard_normal(200)
    assert not verify(LeastSquares(np.c_[np.ones(200), t], b), [b.mean(), 0]).optimal


def test_a_diverged_point_is_not_optimal():
    assert not verify(LeastSquares(np.eye(2), [1, 2], bounds=(0, None)), [1e160, 3e160]).optimal


def test_huge_multipliers_give_no_bound_on_an_unbounded_problem():
    judge = judge_of(QuadraticProgram(None, [-1, 0], A_eq=[[1, -1], [2, -2]], b_eq=[0, 0]))
    assert not judge.offer(np.ones(2), rows=np.array([2e16, -1e16]))
    assert judge.lower_bound == -np.inf


@pytest.mark.parametrize("bounds", [None, (-1e20, 1e20)])
def test_parallel_rows_do_not_meet_far_out(bounds):
    judge = judge_of(QuadraticProgram(None, [0, 0], A_ub=[[1, -1], [-1, 1]], b_ub=[-1, 0], bounds=bounds))
    assert not judge.offer(np.full(2, 1e12))
    assert judge.upper_bound == np.inf


def test_false_certificates_are_refused():
    judge = judge_of(QuadraticProgram(None, [0, 1], A_ub=[[1, 1], [-1, -1]], b_ub=[2, -1], bounds=([None, 0], None)))
    for rows in ([1, 1], [1, 0], [0, 1], [-1, -1], [np.nan, 1]):
        assert not judge.offer_farkas(np.array(rows, float))
    for ray in ([1, -1], [-1, 1], [1, -1e-22], [0, 0]):
        judge.offer_ray(np.array(ray, float))
    assert judge.ray is None


def test_noise_in_a_ray_is_not_a_descent():
    judge = judge_of(QuadraticProgram(None, [0, 1], A_ub=[[1, -1], [0, -1]], b_ub=[0, 0]))
    judge.offer_ray(np.array([-1, -1e-22]))
    assert judge.ray is None


def test_a_tiny_violation_with_a_large_multiplier_is_not_optimal():
    problem = QuadraticProgram(None, [0, -1], A_ub=[[1, 1e-7]], b_ub=[1], bounds=([1, 0], None))
    assert not verify(problem, [1, 1]).optimal


def test_remote_bounds_do_not_spoil_the_proof():
    result = lp([1, 1], A_ub=[[-1, -2], [-2, -1]], b_ub=[-3, -3], bounds=(-1e20, 1e20))
    assert result.success
    assert result.lower_bound == pytest.approx(2, rel=1e-8)


def test_a_fit_to_data_has_a_proven_bound_from_any_multipliers():
    drops = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(3, 4))
    early = lsq(sp.eye_array(4), [3, 1, 2, 0], A_ub=drops, b_ub=np.zeros(3), method="interior", max_iter=2)
    assert 1 < early.lower_bound <= 2.5


@pytest.mark.parametrize("exponent", [6, 9])
@pytest.mark.parametrize("size", [(60, 20), (700, 300)])
def test_ill_conditioned_least_squares(exponent, size):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((rows, size[1])))[0] for rows in size)
    noise = rng.standard_normal(size[0])
    noise -= left @ (left.T @ noise)
    b = left @ (np.logspace(0, -exponent / 2, size[1]) * rng.standard_normal(size[1])) + 1e-3 * noise
    result = lsq(sp.csr_array(left * np.logspace(0, -exponent, size[1]) @ right.T), b)
    assert result.success
    assert result.objective == pytest.approx(0.5e-6 * noise @ noise, rel=1e-7)


@pytest.mark.parametrize("far", [1e9, 1e20, np.finfo(float).max])
def test_a_flat_direction_does_not_lead_out_to_a_huge_bound(far):
    result = qp([[1, -1], [-1, 1]], [-1, 1], A_ub=[[-1, 0], [1, 1]], b_ub=[0, far], bounds=(0, far))
    assert result.success
    assert result.objective == pytest.approx(-0.5, rel=1e-8)
    assert result.x.max() < 1e5


@pytest.mark.parametrize("method", ["auto", "interior", "lawson-hanson"])
def test_a_huge_bound_that_matters_is_kept(method):
    states = []
    result = lsq(np.eye(2), [3e12, 1], bounds=(0, 1e12), method=method, callback=states.append)
    assert result.success
    assert result.x[0] == 1e12
    assert all(state.x[0] <= 1e12 for state in states)
    assert lp([-1], bounds=(0, 1e12), method=method).objective == -1e12


@pytest.mark.parametrize("offset", [1e8, 1.7e9, 1.7e12])
def test_an_offset_excuses_no_violation(offset):
    size = 2000
    trend = np.round(64 * (np.linspace(0, 100, size) + 5 * np.random.default_rng(0).standard_normal(size))) / 64
    drops = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(size - 1, size))
    result = lsq(sp.eye_array(size), trend + offset, A_ub=drops, b_ub=np.zeros(size - 1))
    optimum = 0.5 * np.sum((isotonic_regression(trend).x - trend) ** 2)
    assert result.lower_bound <= optimum <= result.upper_bound
    assert result.success or offset > 1e12
    assert not result.success or result.objective == pytest.approx(optimum, rel=1e-6)


def test_a_chain_that_grows_beyond_rounding_is_neither_infeasible_nor_unbounded():
    doubling = sp.diags_array([-2.0, 1.0], offsets=[0, 1], shape=(60, 61))
    first, last = np.eye(61)[[0, -1]]
    assert lp(last, A_ub=-doubling, b_ub=np.zeros(60), bounds=(first, None)).status != "infeasible"
    assert lp(-last, A_ub=doubling, b_ub=np.zeros(60), bounds=(0, np.where(first, 1, np.inf))).status != "unbounded"


def test_a_loose_tolerance_hides_no_ray():
    B = np.array([[2.0, 1, 0, -1], [0, 1, 3, 0]])  # B (1, 0, 0, 2) = 0
    c = np.array([4e6 - 1, 5e6, -3e6, -2e6])
    result = qp(B.T @ B, c, A_ub=[[1, 1, 0, -1]], b_ub=[4], bounds=(0, None), tol=1e-4)
    assert result.status == "unbounded"


def test_verify_measures_a_variable_by_its_own_size():
    problem = LeastSquares(np.eye(3), [1e8, 20, 5], bounds=([None, 0, None], [None, 10, None]))
    assert not verify(problem, [1e8, 30, 5]).optimal
    assert verify(LeastSquares(np.eye(2), [1, -1], bounds=(0, None)), [1, -1e-9]).optimal


def test_a_single_precision_operator_gets_a_bracket_that_allows_for_it():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((1500, 1100)).astype(np.float32), rng.standard_normal(1500)
    single = LinearOperator(A.shape, lambda x: A @ x.astype(np.float32), lambda y: y.astype(np.float32) @ A)
    result, optimum = nnls(single, b, tol=1e-3), nnls(A, b).objective
    assert result.success
    assert result.products < 1000
    assert result.lower_bound <= optimum <= result.upper_bound


@pytest.mark.parametrize(("limit", "status"), [(1, "optimal"), (-1, "infeasible")])
def test_rows_without_variables(limit, status):
    problem = LeastSquares(np.zeros((3, 0)), [1, 2, 3], A_ub=np.zeros((1, 0)), b_ub=[limit])
    assert solve(problem).status == status
    assert verify(problem, []).optimal == (status == "optimal")
