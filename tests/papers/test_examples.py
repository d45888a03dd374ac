"""The values that the papers print, or should have printed."""

import itertools

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

from sparsels import Inequalities, QuadraticProgram, Ubi, ldp, solve
from sparsels.datasets import papers
from tests.papers.random_problems import reference
from tests.support import assert_farkas, assert_optimal

LP_METHODS = ["lawson-hanson", "han", "popescu", "ubi"]


def path(problem, method):
    points = []
    solve(problem, method=method, callback=lambda state: points.append(state.x))
    return points


@pytest.mark.parametrize("method", ["lawson-hanson", "ubi"])
def test_line_fit(method):
    problem = papers.lawson_hanson_line_fit()
    result = solve(problem, method=method)
    assert_optimal(problem, result)
    assert_allclose(result.x, [0.621, 0.379], atol=5e-4)
    assert_allclose(problem.b - problem.A @ result.x, [-0.034, -0.089, 0.011, 0.324], atol=5e-4)
    assert np.sqrt(2 * result.objective) == pytest.approx(0.338, abs=5e-4)
    assert list(result.multipliers.ub > 0) == [False, False, True]


def test_the_line_fits_least_distance_problem():
    G, h = [[-0.207, 2.558], [-0.392, -1.351], [0.599, -1.206]], [-1.3, -0.084, 0.384]
    assert_allclose(ldp(G, h, method="lawson-hanson").x, [0.127, -0.255], atol=5e-4)


def test_han_takes_few_steps_at_the_papers_sizes():
    """The paper's 40 problems took 2 to 11 steps. Ours are others, and near twice as many rows as columns take more."""
    counts = []
    for rows, columns, seed in itertools.product(range(10, 41, 10), range(10, 51, 10), range(2)):
        problem = papers.han_random(rows, columns, seed=seed)
        result = solve(problem, method="han")
        assert result.success
        assert np.abs(problem.A.T @ (problem.A @ result.x - problem.b).clip(min=0)).max() < 1e-12
        counts.append(result.iterations)
    assert np.median(counts) <= 4  # the paper's median
    assert np.quantile(counts, 0.9) <= 11


def test_hans_violation_is_unique_though_x_is_not():
    tall = papers.han_random(40, 5)
    problem = Inequalities(np.hstack([tall.A, tall.A[:, :1]]), tall.b)
    first, second = (solve(problem, method="han", x0=start) for start in (np.zeros(6), np.arange(6.0)))
    assert first.objective > 1
    assert_allclose(first.violations, second.violations, atol=1e-12)
    assert np.abs(first.x - second.x).max() > 1


@pytest.mark.parametrize("linear_solver", ["auto", "lsqr"])
def test_hans_direction_is_the_shortest(linear_solver):
    A = np.random.default_rng(0).standard_normal((3, 7))
    A /= np.linalg.norm(A, axis=0)
    result = solve(Inequalities(A, -np.ones(3)), method="han", linear_solver=linear_solver)
    assert_allclose(result.x, np.linalg.pinv(A) @ -np.ones(3), atol=1e-12)


def test_hans_line_search_is_exact():
    problem = papers.han_random(40, 10)
    first = path(problem, "han")[0]
    assert abs((problem.A @ first) @ (problem.A @ first - problem.b).clip(min=0)) < 1e-12


@pytest.mark.parametrize("seed", range(5))
def test_popescu_agrees_with_the_qp_form(seed):
    problem = papers.popescu_random(seed=seed)
    result = solve(problem, method="popescu")
    assert_optimal(problem, result)
    assert result.objective == pytest.approx(reference(problem)[1], rel=1e-7)
    assert 0 < np.count_nonzero(np.abs(result.x) == 0.1) < 10


@pytest.mark.parametrize("method", ["lawson-hanson", "ubi"])
@pytest.mark.parametrize(
    ("problem", "x", "objective"),
    [(papers.ubi_least_squares(), [0, 3.75, 2.5, 3], 6.5 / 2), (papers.ubi_qp(), [4.6, 1.4, 2.6, 0], -33.8)],
)
def test_ubi_examples_1_and_4(method, problem, x, objective):
    result = solve(problem, method=method)
    assert_optimal(problem, result)
    assert_allclose(result.x, x, rtol=1e-11)
    assert result.objective == pytest.approx(objective, rel=1e-11)


def test_ubi_example_1_at_a_fixed_epsilon():
    problem = papers.ubi_least_squares()
    result = solve(problem, method=Ubi(epsilon=0.3))
    assert_allclose(result.x, [0, 3.7509, 2.5086, 3.0069], atol=5e-5)
    assert 2 * result.objective + result.violations @ result.violations / 0.3**2 == pytest.approx(6.4776, abs=5e-5)
    assert result.status == "inaccurate"
    assert result.lower_bound <= 3.25 <= result.upper_bound


def test_ubi_example_1_takes_the_papers_path():
    steps = [[20, 0, 0, 0], [12, 4, 0, 0], [0, 4.925, 2.0333, 0], [0, 3.7509, 2.5086, 3.0069]]
    assert_allclose(path(papers.ubi_least_squares(), Ubi(epsilon=0.3)), steps, atol=1e-2)


@pytest.mark.parametrize("method", [*LP_METHODS, Ubi(z0=100), Ubi(z0=1), Ubi(epsilon=0.1), Ubi(epsilon=0.1, z0=7)])
def test_ubi_example_2(method):
    result = solve(papers.ubi_lp(), method=method)
    assert_optimal(papers.ubi_lp(), result)
    assert_allclose(result.x, [0, 1, 2], rtol=1e-10)
    assert result.objective == pytest.approx(7, rel=1e-10)


@pytest.mark.parametrize(("epsilon", "z0", "x"), [(0.01, 100, [0, 1.0289, 1.9990]), (0.1, 1000, [0, 29.3136, 0.9888])])
def test_ubi_example_2_at_a_fixed_epsilon(epsilon, z0, x):
    result = solve(papers.ubi_lp(), method=Ubi(epsilon, z0))
    assert_allclose(result.x, x, atol=5e-5)
    assert result.status == "inaccurate"
    assert result.lower_bound <= 7 <= result.upper_bound


def test_ubi_formula_7():
    result = solve(papers.ubi_lp(), method=Ubi(0.01, 100))
    length = np.linalg.norm([*result.violations, 0.01 * (100 - result.objective)])
    assert 100 - length / 0.01 == pytest.approx(7.0423, abs=5e-5)


@pytest.mark.parametrize("method", ["han", "popescu", "ubi", Ubi(1e-5, 30)])
@pytest.mark.parametrize("order", [6, 8, 12])
def test_ubi_example_3_determines_the_objective(method, order, record_property):
    problem = papers.ubi_hilbert(order)
    result = solve(problem, method=method)
    assert result.objective == pytest.approx(problem.c.sum(), rel=1e-8)
    assert result.primal_residual < 1e-8
    record_property("error_in_x", float(np.abs(result.x - 1).max()))


def test_ubi_example_4_at_a_fixed_epsilon():
    assert_allclose(solve(papers.ubi_qp(), method=Ubi(1e-5)).x, [4.6, 1.4, 2.6, 0], atol=1e-9)


def test_a_fixed_epsilon_weighs_a_qp_as_the_paper_does():
    problem = papers.ubi_qp()
    stacked = np.vstack([problem.A_eq, [[0.3, -0.3, 0, 0], [0, 0.3, 0, 0]]])
    expected, _ = scipy.optimize.nnls(stacked, [10, 6, 1.5, 1.5])
    assert_allclose(solve(problem, method=Ubi(0.3)).x, expected, atol=1e-12)


def test_a_fixed_epsilon_takes_a_linear_part_outside_the_squares():
    problem = QuadraticProgram(np.diag([2.0, 0.0]), [0, 1], A_eq=[[1, 1]], b_eq=[1])
    assert_allclose(solve(problem, method=Ubi(0.1)).x, [0.5, 0.5 - 0.1**2 / 2], atol=1e-9)


def test_a_fixed_epsilon_still_learns_of_infeasibility():
    problem = QuadraticProgram(None, [1, 1], A_eq=[[1, 1]], b_eq=[-1], bounds=(0, None))
    assert_farkas(problem, solve(problem, method=Ubi(0.01, -10)))


@pytest.mark.parametrize(
    ("problem", "objective"),
    [
        (papers.chan_two_by_two(), 0.5),
        (papers.chan_signal(), 50 * 5.04e-3),
        (papers.chan_signal(as_printed=True), 0.0),
        (papers.chan_counterexample(), 12.25),
    ],
)
def test_chans_optima(problem, objective):
    result = solve(problem, method="lawson-hanson")
    assert_optimal(problem, result)
    assert result.objective == pytest.approx(objective, abs=1e-8)
