"""Inputs that once drew a false claim or none, each held against exact arithmetic, by every way in."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import sparsels
from sparsels import Inequalities, LeastSquares, QuadraticProgram, solve, solve_many
from tests.exact.claims import Case
from tests.trials import METHODS

T, ONES, FIT = np.arange(4.0), np.ones(4), [0, 1, 3, 3]
SEVEN = np.eye(7)
GAPS = np.vstack([SEVEN[:-1] - SEVEN[1:], SEVEN[-1] - SEVEN[0]])
LINE = np.c_[[0, 1, 3], np.ones(3)]
HEIGHTS = 1e9 + np.array([0, 7, 3])
CHAIN = np.eye(17, 18, 1) - 4 * np.eye(17, 18)


def lp(c, **limits):
    return QuadraticProgram(None, c, **limits)


def rising(A, b=FIT):
    return LeastSquares(A, b, A_ub=-np.eye(A.shape[1])[-1:], b_ub=[0])


# Each has its status, and its optimum where that is a round number.
INPUTS = {
    "milliseconds beside a row": (rising(np.c_[ONES, 1.7e12 + 60 * T]), "optimal", Fraction(7, 20)),
    "seconds beside a row": (rising(np.c_[ONES, 1.7e9 + T]), "optimal", Fraction(7, 20)),
    "dates beside a row": (rising(np.c_[ONES, 20240101 + T]), "optimal", Fraction(7, 20)),
    "a cubic in years": (rising(np.vander(2015 + np.arange(7.0), 4, True), [0, 1, 3, 3, 2, 5, 9]), "optimal", None),
    "seconds alone": (LeastSquares(np.c_[ONES, 1.7e9 + 10 * T], FIT), "optimal", Fraction(7, 20)),
    "weighted milliseconds": (LeastSquares(np.c_[ONES, 1.7e12 + T], FIT, weights=[2, 3, 5, 7]), "optimal", None),
    "rows far out": (lp([0, 0, -1], A_ub=[[3, 3, -3], [-9, -9, 9]], b_ub=[15, -46]), "infeasible", None),
    "a loose row": (Inequalities([[-1], [1]], [-1, 1e13]), "optimal", 0),
    "a large neighbour": (
        lp([1, 1], A_ub=[[1, 0], [-1, 0], [1, -1], [0, -1]], b_ub=[1, -1.01, 0, -1e11], bounds=(0, None)),
        "infeasible",
        None,
    ),
    "shifted times": (
        lp(GAPS[-1], A_ub=GAPS, b_ub=[-3, -16, -28, -9, -39, -38, 132], bounds=(1.7e12, None)),
        "infeasible",
        None,
    ),
    "shifted times that fit": (
        lp(GAPS[-1], A_ub=GAPS, b_ub=[-3, -16, -28, -9, -39, -38, 133], bounds=(1.7e12, None)),
        "optimal",
        133,
    ),
    "shifted pair": (lp([-1, 1], A_ub=[[1, -1], [-1, 1]], b_ub=[-1000, 980], bounds=(1.7e9, None)), "infeasible", None),
    "a zero row": (
        LeastSquares([[1, 0], [0, 1], [1, 1], [0, 0]], [2, -1, 1, 1e9], bounds=(0, None)),
        "optimal",
        Fraction(3, 4) + Fraction(10**18, 2),
    ),
    "a slight slope": (QuadraticProgram([[1, -1], [-1, 1]], [1 - 1e-10, -1], bounds=(0, None)), "unbounded", None),
    "a growth chain": (
        LeastSquares(np.eye(18), np.zeros(18), A_eq=CHAIN, b_eq=np.zeros(17), bounds=([1] + [None] * 17, None)),
        "optimal",
        Fraction(16**18 - 1, 30),
    ),
    "a minimax line": (
        lp([0, 0, 1], A_ub=np.c_[np.r_[LINE, -LINE], -np.ones(6)], b_ub=np.r_[HEIGHTS, -HEIGHTS]),
        "optimal",
        3,
    ),
}


@pytest.fixture(scope="module", params=INPUTS)
def case(request):
    problem, status, optimum = INPUTS[request.param]
    case = Case(problem)
    assert case.truth.status == status
    assert optimum is None or case.truth.value == optimum
    return case


def solved(problem, method, **keywords):
    try:
        return solve(problem, method=method, **keywords)
    except sparsels.InvalidProblem as refusal:
        assert "cannot take" in str(refusal)
        return None


@pytest.mark.parametrize("tol", [1e-4, 1e-8])
def test_every_method_is_right(case, tol):
    for result in filter(None, (solved(case.problem, method, tol=tol) for method in METHODS)):
        assert result.status == case.truth.status, (result.method, result.message)
        case.check(result, tol)
        if "a zero row" in [name for name, (problem, *_) in INPUTS.items() if problem is case.problem]:
            np.testing.assert_allclose(result.x, [1.5, 0], atol=2 * tol**0.5)


def test_early_stops_and_estimates_are_true(case):
    for method, limit in itertools.product(("interior", "lawson-hanson"), range(4)):
        case.check(solve(case.problem, method=method, max_iter=limit), 1e-8)
    for products in (3, 20, 200):
        case.check_estimate(products)


def test_verify_tells_the_optimum_from_other_points(case):
    assert case.check_verdicts(solve(case.problem).x, 1e-6).optimal == (case.truth.status == "optimal")
    assert not case.check_verdicts(np.clip(0.0, *case.problem.bounds), 1e-6).optimal


def test_verify_refuses_the_mean_as_a_fit_to_timestamps():
    assert not sparsels.verify(INPUTS["milliseconds beside a row"][0], [1.75, 0]).optimal


@pytest.mark.parametrize("name", ["milliseconds beside a row", "seconds alone", "a zero row"])
@pytest.mark.parametrize("count", [3, 130])
def test_many_columns_are_right(name, count):
    keywords = {key: value for key, value in vars(INPUTS[name][0]).items() if key not in ("A", "b")}
    A, b = INPUTS[name][0].A, INPUTS[name][0].b
    B = b[:, None] + (np.arange(count) % 3) * np.eye(len(b))[:, :1]
    for column, result in zip(B.T[:3], solve_many(A, B, **keywords), strict=False):
        case = Case(LeastSquares(A, column, **keywords))
        assert result.status == "optimal"
        case.check(result, 1e-8)
        np.testing.assert_allclose(result.x, case.truth.x.astype(float), rtol=1e-3)


@pytest.mark.parametrize("method", ["auto", "interior", "lawson-hanson", "ubi"])
@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_rounding_dust_on_an_empty_row(method, store):
    result = sparsels.qp([[1]], [-1], A_ub=store([[0.0], [1]]), b_ub=[-7e-18, 2], method=method)
    assert result.success
    assert result.x == pytest.approx([1])
    assert "row 0" in result.message
    assert sparsels.qp([[1]], [-1], A_ub=store([[0.0], [1]]), b_ub=[-1e-12, 2], method=method).status == "infeasible"


def test_an_empty_inequality_beside_one_without_a_limit():
    result = sparsels.lsq_inequalities([[0], [1], [1], [-1]], [-2, 1e20, 0, -2])
    assert result.objective == pytest.approx(3)
    np.testing.assert_allclose(result.violations, [2, 0, 1, 1])


def test_a_limit_that_is_left_of_a_subtraction():
    dust = 0.3 - (0.1 + 0.2)
    result = sparsels.lp([1, -1], A_ub=[[1, 0], [1, 1]], b_ub=[dust, 2], bounds=(0, None), row_names=["stock", "sum"])
    assert result.success
    assert result.objective == pytest.approx(-2)
    assert "stock" in result.message
    # In small units, all limits are that small, and none is dust.
    assert sparsels.lp([1, -1], A_ub=[[1, 0], [1, 1]], b_ub=[dust, -2 * dust], bounds=(0, None)).status == "infeasible"


@pytest.mark.parametrize("method", ["auto", "interior", "lawson-hanson"])
@pytest.mark.parametrize("bounds", [(0, None), None])
def test_a_singular_covariance_in_single_precision(method, bounds):
    v = np.array([0.3, 0.7, -0.9])
    H = np.outer(v, v).astype(np.float32)
    result = sparsels.qp(H, np.zeros(3), A_eq=np.ones((1, 3)), b_eq=[1], bounds=bounds, method=method)
    assert result.success
    assert np.abs(result.x).max() < 10
    assert abs(result.objective) < 1e-7
    assert result.objective == pytest.approx(0.5 * result.x @ H @ result.x, abs=1e-15)


@pytest.mark.parametrize(("assets", "size"), [(30, 0.025), (30, 4e-4), (200, 0.025), (1100, 0.025)])
def test_a_printed_covariance(assets, size):
    returns = np.random.default_rng(0).standard_normal((12, assets)) * size**0.5
    limits = {"A_eq": np.ones((1, assets)), "b_eq": [1], "bounds": (0, None)}
    true, c = np.cov(returns.T), -0.1 * size**0.5 * returns.mean(axis=0)
    result = sparsels.qp(true.round(6), c, **limits)
    assert result.success
    assert "indefinite" in result.message
    gradient = true @ result.x + c
    assert gradient @ result.x - gradient.min() < 2e-5  # the Frank-Wolfe gap in the unrounded problem


def test_a_printed_covariance_with_a_nearly_riskless_asset():
    returns = np.random.default_rng(0).standard_normal((5, 12)) * np.r_[2e-4, np.full(11, 0.15)]
    true = np.cov(returns.T)
    assert true.round(6)[0, 0] == 0 != true.round(6)[0].any()
    result = sparsels.qp(true.round(6), np.zeros(12), A_eq=np.ones((1, 12)), b_eq=[1], bounds=(0, None))
    assert result.success
    assert result.x @ true @ result.x < 1e-5


def test_a_printed_covariance_of_mostly_small_variances():
    v = np.array([0.19409, 0.00049, -0.00684])
    result = sparsels.qp(np.outer(v, v).round(6), np.zeros(3), A_eq=np.ones((1, 3)), b_eq=[1], bounds=(0, None))
    assert result.success
    assert (v @ result.x) ** 2 < 1e-5


def test_a_large_neighbour_excuses_no_residual_without_a_target():
    problem = LeastSquares([[1, 0]], [0], A_ub=[[1, 0], [1, -1], [0, -1]], b_ub=[2, 0, -1e11])
    assert not sparsels.verify(problem, [1e-3, 1e11]).optimal


def test_a_conflict_among_data_that_are_all_shifted():
    case = Case.seeded(325245)
    assert (case.family, case.truth.status) == ("offsets", "infeasible")
    assert solve(case.problem).status == "infeasible"


def test_verify_holds_a_point_to_a_huge_limit():
    problem = LeastSquares([[1, 0]] * 2, [0, 2], A_ub=[[0, 1]], b_ub=[1e12])
    assert sparsels.verify(problem, [1.00001, 5e11]).optimal
    assert not sparsels.verify(problem, [1.00001, 2e12]).optimal


def test_a_real_refusal_gives_the_eigenvalue_and_a_cure():
    H = [[1, 0.9, 0.9], [0.9, 1, 0.1], [0.9, 0.1, 1]]
    with pytest.raises(sparsels.InvalidProblem, match=r"not convex.*-0\.224.*multiply its diagonal by 1 \+ 0\.23"):
        sparsels.qp(H, np.zeros(3))


def test_a_bracket_that_stretches_down_to_the_objective_says_so():
    """Near 1.7e9, rounding x misses the row and takes the objective below the proven bound."""
    case = Case.seeded(1001649)
    result = sparsels.solve(case.problem, tol=1e-8)
    assert result.success
    case.check(result, 1e-8)
