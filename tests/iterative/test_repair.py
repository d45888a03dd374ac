"""A repaired dual leans toward no infinite bound. Its w is recomputed here from dense arrays."""

import numpy as np
import pytest
import scipy.optimize

from sparsels import Inequalities, LeastSquares, QuadraticProgram, datasets, solve
from sparsels.form.point import Point
from sparsels.form.standard_form import standard_form
from sparsels.judge.dual_bound import Dual
from sparsels.judge.repair import Repair


def dual_at(problem, x):
    form = standard_form(problem)
    point = Point(form, form.clip(x))
    return Repair(form), Dual(point, point.residual, np.zeros(form.row_lb.size))


def test_local_steps_lose_far_less_than_a_shift():
    problem = datasets.traffic(scale=0.05)
    solution = solve(problem)
    noise = 1 + 1e-3 * np.random.default_rng(0).standard_normal(problem.size)
    repair, dual = dual_at(problem, solution.x * noise)
    losses = []
    for y in (repair.mended(dual).y, repair.descended(dual, 10).y):
        assert (y @ problem.A).min() > -1e-9
        losses.append(solution.objective + y @ y / 2 + y @ problem.b)
    assert 0 < losses[1] < 0.2 * losses[0]


@pytest.mark.parametrize("kind", [LeastSquares, Inequalities])
def test_columns_of_mixed_signs_need_no_shift(kind):
    rng = np.random.default_rng(1)
    A, b = rng.standard_normal((300, 60)) @ (np.eye(60) - 0.5 * np.eye(60, k=1)), rng.standard_normal(300)
    problem = kind(A, b, bounds=(0, None))
    solution = solve(problem)
    repair, dual = dual_at(problem, solution.x + 1e-4 * rng.standard_normal(60))
    y = repair.descended(dual, 40).y
    assert (dual.y @ A).min() < 0 <= (y @ A).min()
    assert kind is LeastSquares or y.min() >= 0
    assert 0.99 * solution.objective < -y @ y / 2 - y @ b <= solution.objective


def test_a_quadratic_is_repaired_by_moving_the_anchor():
    rng = np.random.default_rng(2)
    A, b = rng.random((20, 50)), rng.random(20) - 0.2
    x, distance = scipy.optimize.nnls(A, b)
    H, c = A.T @ A, -b @ A
    repair, dual = dual_at(QuadraticProgram(H, c, bounds=(0, None)), 0.999 * x)
    v = repair.descended(dual, 10).anchor.x
    assert (H @ v + c).min() > -1e-13
    assert -v @ H @ v / 2 == pytest.approx((distance**2 - b @ b) / 2, rel=0.01)


def test_rows_that_imply_a_box_take_the_shift():
    c = np.array([3.0, -2.0, -5.0])
    problem = QuadraticProgram(None, c, A_ub=[[1, 1, 2], [-1, 0, 0]], b_ub=[10, 7], bounds=(0, None))
    repair, dual = dual_at(problem, np.zeros(3))
    np.testing.assert_allclose(repair.mended(dual).rows, [2.5, 0])
