import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sparsels import Inequalities, InvalidProblem, LeastSquares, QuadraticProgram, datasets, estimate_bounds, solve


def scipy_optimum(problem):
    A = sp.csr_array(problem.A).toarray()
    return scipy.optimize.lsq_linear(A, problem.b, problem.bounds, method="bvls", tol=1e-13).cost


def assert_bracket(bounds, optimum, width):
    slack = 1e-11 * abs(optimum)
    assert bounds.lower - slack <= optimum <= bounds.upper + slack
    assert bounds.upper - bounds.lower <= width * abs(optimum)


def mixed_signs(rows, columns, per_row=None):
    rng = np.random.default_rng(0)
    density = 1.0 if per_row is None else per_row / columns
    A = sp.random_array((rows, columns), density=density, rng=rng, data_sampler=rng.standard_normal, format="csr")
    return A, rng.standard_normal(rows)


def test_chan_two_by_two():
    bounds = estimate_bounds(datasets.chan_two_by_two(), method="chan")
    assert (bounds.lower, bounds.upper) == pytest.approx((0.4, 0.8))
    np.testing.assert_allclose(bounds.x, [1, 0.2])


def test_chan_two_by_two_as_an_operator_qp():
    problem = QuadraticProgram(aslinearoperator(np.array([[10.0, -5], [-5, 5]])), [-13, 6], offset=8.5, bounds=(0, 1))
    bounds = estimate_bounds(problem, method="chan")
    assert (bounds.lower, bounds.upper) == pytest.approx((0.4, 0.8))


def test_chan_signal():
    problem = datasets.chan_signal()
    bounds = estimate_bounds(problem, method="chan")
    mean_squares = np.array([bounds.lower, scipy_optimum(problem), bounds.upper]) / 50
    np.testing.assert_allclose(mean_squares, [2.195e-5, 5.04e-3, 0.1585], rtol=1e-3)


def test_chan_holds_where_the_clipped_bound_is_not_active_at_the_optimum():
    problem = datasets.chan_counterexample()
    bounds = estimate_bounds(problem, method="chan")
    assert bounds.x[1] == 1
    assert bounds.lower <= scipy_optimum(problem) <= bounds.upper
    np.testing.assert_allclose(solve(problem, x0=bounds).x, [0, 0.5], atol=1e-6)


def test_chan_with_a_feasible_unconstrained_solution_gives_its_residual():
    bounds = estimate_bounds(LeastSquares([[1], [1]], [0, 1], bounds=(0, 1)), method="chan")
    assert (bounds.lower, bounds.upper) == pytest.approx((0.25, 0.25))


@pytest.mark.parametrize("name", ["signal", "signal_wide", "deblur", "scattered", "inequalities", "monotone_surface"])
def test_workloads_are_bracketed_at_the_defaults(name):
    problem = getattr(datasets, name)(0.002)
    bounds = estimate_bounds(problem)
    assert_bracket(bounds, solve(problem, tol=1e-11).objective, 0.01)
    assert bounds.products <= 200


@pytest.mark.parametrize("bounds", [(0, None), (None, None), (None, 0), ([0, None, -1] * 20, [None, None, 1] * 20)])
def test_infinite_bounds_with_mixed_signs_use_a_factor(bounds):
    A, b = mixed_signs(90, 60)
    problem = LeastSquares(A @ np.triu(np.ones((60, 60))), b, bounds=bounds)
    assert_bracket(estimate_bounds(problem), scipy_optimum(problem), 0.01)


def test_an_ill_conditioned_box_is_handed_to_a_factor():
    problem = LeastSquares(np.vander(np.linspace(0, 1, 30), 8), (-1.0) ** np.arange(30), bounds=(-1e3, 1e3))
    assert_bracket(estimate_bounds(problem), scipy_optimum(problem), 0.01)


def test_nnls_with_mixed_signs_from_products_alone():
    A, b = mixed_signs(1200, 300, per_row=8)
    optimum = scipy.optimize.nnls(A.toarray(), b)[1] ** 2 / 2
    assert_bracket(estimate_bounds(LeastSquares(aslinearoperator(A), b, bounds=(0, None))), optimum, 0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_strictly_convex_qp_without_bounds(sign):
    H, c = datasets.torsion(0.004).H, np.ones(44 * 44)
    optimum = -0.5 * c @ sp.linalg.spsolve(H, c)
    bounds = estimate_bounds(QuadraticProgram(sign * H, sign * c, maximize=sign < 0))
    assert_bracket(bounds, sign * optimum, 0.01)
    attained = sign * (0.5 * bounds.x @ H @ bounds.x + c @ bounds.x)
    assert attained == pytest.approx(bounds.upper if sign > 0 else bounds.lower)


@pytest.mark.parametrize(("share", "exceeds"), [(0.5, True), (2.0, False), (1.0, None)])
def test_threshold_stops_as_soon_as_it_is_decided(share, exceeds):
    signal = datasets.signal(0.002)
    problem = LeastSquares(aslinearoperator(signal.A), signal.b, bounds=(0, 1))  # so that all its work is products
    bounds = estimate_bounds(problem, threshold=share * solve(problem).objective)
    assert bounds.exceeds is exceeds
    assert (bounds.products < estimate_bounds(problem).products / 2) == (exceeds is not None)


@pytest.mark.parametrize(("threshold", "exceeds"), [(0.4, True), (0.6, False)])
def test_threshold_of_a_maximisation(threshold, exceeds):
    problem = QuadraticProgram([[-1]], [1], maximize=True, bounds=(0, 3))
    assert estimate_bounds(problem, threshold=threshold).exceeds is exceeds


@pytest.mark.parametrize("method", ["dual", "chan"])
@pytest.mark.parametrize("budget", [0, 1, 2, 9, 30, 77])
def test_every_product_is_counted_and_the_budget_holds(method, budget):
    A, b = mixed_signs(50, 50)
    calls = []
    products = {"matvec": lambda x: calls.append(1) or A @ x, "rmatvec": lambda y: calls.append(1) or y @ A}
    problem = LeastSquares(LinearOperator(A.shape, dtype=float, **products), b, bounds=(-9, 9))
    assert estimate_bounds(problem, method=method, max_products=budget).products == len(calls) <= budget


def test_no_time_still_gives_a_bracket():
    problem = datasets.signal(0.001)
    bounds = estimate_bounds(problem, time_limit=0)
    assert (bounds.lower, bounds.upper, bounds.products) == (0, pytest.approx(problem.b @ problem.b / 2), 0)
    assert "time_limit" in bounds.message


def test_a_trivial_bound_says_why_and_what_would_help():
    A = np.vander(np.linspace(0, 1, 60), 40)
    bounds = estimate_bounds(LeastSquares(aslinearoperator(A), (-1.0) ** np.arange(60)), max_products=40)
    assert bounds.lower == 0
    assert "40 of the variables have an infinite bound" in bounds.message
    assert "damp" in bounds.message


def test_infeasible_and_unbounded():
    infeasible = estimate_bounds(LeastSquares([[1]], [0], A_ub=[[1], [-1]], b_ub=[0, -1]), threshold=1e9)
    assert (infeasible.lower, infeasible.upper, infeasible.exceeds) == (np.inf, np.inf, True)
    unbounded = estimate_bounds(QuadraticProgram(None, [-1.0], bounds=(0, None)))
    assert unbounded.lower == -np.inf
    assert "without limit" in unbounded.message


@pytest.mark.parametrize("method", ["dual", "chan"])
@pytest.mark.parametrize(
    ("shape", "bounds", "optimum"), [((0, 3), None, 0), ((3, 0), None, 1.5), ((3, 2), (1, 1), 1.5)]
)
def test_nothing_to_choose(shape, bounds, optimum, method):
    found = estimate_bounds(LeastSquares(np.ones(shape), np.ones(shape[0]), bounds=bounds), method=method)
    assert (found.lower, found.upper) == pytest.approx((optimum, optimum))


def test_the_estimate_warm_starts_the_solve():
    problem = datasets.scattered(0.002)
    cold, warm = (solve(problem, method="gradient", x0=x0) for x0 in (None, estimate_bounds(problem)))
    assert warm.success
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize(
    ("problem", "keywords", "message"),
    [
        ("A", {}, "problem is a str"),
        (LeastSquares([[1]], [1]), {"method": "exact"}, "'dual' or 'chan'"),
        (LeastSquares([[1]], [1]), {"rel_gap": -1}, "rel_gap"),
        (LeastSquares([[1]], [1]), {"max_products": 1.5}, "max_products"),
        (LeastSquares([[1]], [1]), {"time_limit": -1}, "time_limit"),
        (LeastSquares([[1]], [1]), {"threshold": np.nan}, "threshold"),
        (LeastSquares([[1]], [1], A_eq=[[1]], b_eq=[1]), {"method": "chan"}, "bounds alone"),
        (Inequalities([[1]], [1]), {"method": "chan"}, "bounds alone"),
        (QuadraticProgram([[1, 2], [2, 1]], [0, 0]), {}, "not convex"),
    ],
)
def test_bad_input_is_named(problem, keywords, message):
    with pytest.raises(InvalidProblem, match=message):
        estimate_bounds(problem, **keywords)
