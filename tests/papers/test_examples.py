"""The values that the papers print, or should have printed."""

import itertools

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

from sparsels import Inequalities, InvalidProblem, QuadraticProgram, Ubi, ldp, solve
from sparsels.datasets import papers
from sparsels.papers import han_residual, ubi_approximation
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


def hans_system(c, B, d):
    """(5.1) as printed, less its misprints: min c'y with By >= d and y >= 0."""
    m, n = B.shape
    A = np.block([[c, -d], [-B, np.zeros((m, m))], [np.zeros((n, n)), B.T], [-np.eye(n + m)]])
    return A, np.r_[0, -d, c, np.zeros(n + m)]


def test_both_halves_of_hans_residual_are_those_of_the_papers_system():
    kinds = set()
    for seed in range(40):
        rng = np.random.default_rng(seed)
        c, B, d = rng.standard_normal(3), rng.standard_normal((3, 3)), rng.standard_normal(3)
        B[0, 0], B[1:, 0], B[0, 1:] = 0, abs(B[1:, 0]), -abs(B[0, 1:])  # so that either half may fail, or both
        A, b = hans_system(c, B, d)
        slack = scipy.optimize.lsq_linear(np.c_[A, np.eye(13)], b, ([-np.inf] * 6 + [0] * 13, np.inf), method="bvls")
        found = han_residual(QuadraticProgram(None, c, A_ub=-B, b_ub=-d, bounds=(0, None)))
        assert found.status == "optimal"
        assert_allclose(np.r_[found.primal.ub, found.dual, -found.primal.bounds], slack.fun[1:10], atol=1e-8)
        kinds.add((found.primal.ub.max() > 1e-6, found.dual.max() > 1e-6))
    assert len(kinds) == 4


def test_hans_residual_takes_any_limits():
    problem = QuadraticProgram(None, [0, -2], maximize=True, A_eq=[[1, 0]], b_eq=[7], bounds=([1, None], [3, None]))
    found = han_residual(problem)
    assert_allclose(
        np.r_[found.x[0], found.primal.eq, found.primal.bounds, found.dual], [5, -2, 2, 0, 0, -2], atol=1e-9
    )
    with pytest.raises(InvalidProblem, match="takes an LP"):
        han_residual(papers.ubi_qp())


@pytest.mark.parametrize("units", [[1, 1, 1, 1], [100, 1, 0.01, 10]])
def test_popescu_releases_the_largest_multiplier_per_length_of_column_first(units):
    """x starts on its bounds, two below and two above, and the rows ask each variable to move by 2, 4, 1 and 3."""
    signs = np.array([1, -1, -1, 1])
    bounds = np.where(signs > 0, 0, -9e9), np.where(signs > 0, 9e9, 0)
    points = path(Inequalities(np.diag(-signs * units), [-2, -4, -1, -3], bounds=bounds), "popescu")
    assert [list(np.flatnonzero(x)) for x in points] == [[1], [1, 3], [0, 1, 3], [0, 1, 2, 3]]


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
    result, z = ubi_approximation(problem, 0.3)
    assert_allclose(result.x, [0, 3.7509, 2.5086, 3.0069], atol=5e-5)
    assert z == pytest.approx(6.4776, abs=5e-5)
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


UBIS_TABLE = [
    (10, 0.1, [0, 1.085, 1.996]),
    (10, 0.0001, [0, 1.000, 2.000]),
    (100, 0.1, [0, 3.652, 1.905]),
    (100, 0.001, [0, 1.000, 1.999]),
    (1000, 0.1, [0, 29.313, 0.989]),
    (1000, 0.001, [0, 1.003, 1.999]),
]


@pytest.mark.parametrize(("z0", "epsilon", "printed"), UBIS_TABLE)
def test_each_row_of_ubis_table(z0, epsilon, printed):
    problem = papers.ubi_lp()
    result, z = ubi_approximation(problem, epsilon, z0)
    x, s = scipy.optimize.nnls(np.vstack([problem.A_eq, epsilon * problem.c]), [3, 6, epsilon * z0])
    assert_allclose(result.x, printed, atol=1e-3)  # the paper cuts some digits off, and rounds others
    assert_allclose(result.x, x, atol=1e-9)
    assert z == pytest.approx(z0 - s / epsilon, rel=1e-9)


@pytest.mark.parametrize(("epsilon", "z0", "x"), [(0.01, 100, [0, 1.0289, 1.9990]), (0.1, 1000, [0, 29.3136, 0.9888])])
def test_ubi_example_2_at_a_fixed_epsilon(epsilon, z0, x):
    result = solve(papers.ubi_lp(), method=Ubi(epsilon, z0))
    assert_allclose(result.x, x, atol=5e-5)
    assert result.status == "inaccurate"
    assert result.lower_bound <= 7 <= result.upper_bound


def test_ubi_formula_7():
    assert ubi_approximation(papers.ubi_lp(), 0.01, 100).z == pytest.approx(7.0423, abs=5e-5)
    assert ubi_approximation(papers.ubi_lp(), 0.01).z == pytest.approx(7)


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
    expected, s = scipy.optimize.nnls(stacked, [10, 6, 1.5, 1.5])
    result, z = ubi_approximation(problem, 0.3)
    assert_allclose(result.x, expected, atol=1e-12)
    assert z == pytest.approx((s / 0.3) ** 2 - 50)  # completing the squares added 5^2 + 5^2


def test_a_fixed_epsilon_takes_a_linear_part_outside_the_squares():
    problem = QuadraticProgram(np.diag([2.0, 0.0]), [0, 1], A_eq=[[1, 1]], b_eq=[1])
    assert_allclose(solve(problem, method=Ubi(0.1)).x, [0.5, 0.5 - 0.1**2 / 2], atol=1e-9)


def test_a_fixed_epsilon_still_learns_of_infeasibility():
    problem = QuadraticProgram(None, [1, 1], A_eq=[[1, 1]], b_eq=[-1], bounds=(0, None))
    result, z = ubi_approximation(problem, 0.01, -10)
    assert_farkas(problem, result)
    assert z == np.inf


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
