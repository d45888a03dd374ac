"""Inputs of the kinds that break active-set methods."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import sparsels
from sparsels import Inequalities, InvalidProblem, LeastSquares, QuadraticProgram, lsq, nnls, solve
from sparsels.datasets import papers
from sparsels.linalg import memory
from sparsels.methods.papers.finite.updated_qr import UpdatedQR
from tests.support import as_operator, assert_farkas, assert_optimal, enumerated_optimum

pytestmark = pytest.mark.usefixtures("unaided")

A, B = np.array([[1.0, 0], [0, 1], [1, 1]]), np.array([2.0, -1, 1])
with_rows = pytest.mark.parametrize("method", ["lawson-hanson", "ubi"])
with_bounds = pytest.mark.parametrize("method", ["lawson-hanson", "ubi", "popescu"])
every_method = pytest.mark.parametrize("method", ["lawson-hanson", "ubi", "popescu", "han"])


def random_data(shape=(40, 25)):
    rng = np.random.default_rng(0)
    return rng.standard_normal(shape), rng.standard_normal(shape[0])


def bounds_for(method):
    return None if method == "han" else (0, None)


@every_method
@pytest.mark.parametrize("s", [1e-20, 1, 1e20])
@pytest.mark.parametrize("t", [1e-20, 1, 1e20])
def test_units(method, s, t):
    result = lsq(s * A, t * B, bounds=bounds_for(method), method=method)
    assert result.success
    assert_allclose(result.x, t / s * np.array([2, -1] if method == "han" else [1.5, 0]), rtol=1e-13)


@every_method
def test_a_large_row_hides_no_small_one(method):
    assert_allclose(lsq(np.eye(2), [1e20, 1], bounds=bounds_for(method), method=method).x, [1e20, 1], rtol=1e-14)


@every_method
@pytest.mark.parametrize("limits", [{}, {"bounds": (0, None)}, {"A_ub": [[1, 0, 0]], "b_ub": [5]}])
def test_conditioning_is_not_squared(method, limits):
    if (method == "han" and limits) or (method == "popescu" and "A_ub" in limits):
        with pytest.raises(InvalidProblem, match="'lawson-hanson'"):
            lsq(np.eye(3), np.ones(3), method=method, **limits)
        return
    steep = np.vstack([np.ones(3), 1e-9 * np.eye(3)])
    result = lsq(steep, steep @ [1, 2, 3], method=method, **limits)
    assert result.success
    assert_allclose(result.x, [1, 2, 3], rtol=1e-6)


@with_bounds
@pytest.mark.parametrize(("b", "total"), [([1, 0, -1], 1), ([-1, -2, -1], 0), ([0, 0, 0], 0)])
def test_a_repeated_column(method, b, total):
    result = nnls(np.eye(3)[:, [0, 1, 2, 0]], b, method=method)
    assert result.success
    assert result.x[0] + result.x[3] == pytest.approx(total)
    assert not result.x[1:3].any()


@every_method
@pytest.mark.parametrize("matrix", [np.zeros((0, 3)), np.zeros((3, 0)), sp.csr_array((3, 2)), np.eye(3, 2) * [1, 0]])
@pytest.mark.parametrize("damp", [0, 1])
def test_nothing_there(method, matrix, damp):
    problem = LeastSquares(matrix, np.ones(matrix.shape[0]), damp=damp, bounds=bounds_for(method))
    assert_optimal(problem, solve(problem, method=method))


@every_method
@pytest.mark.parametrize("c", [[0, 0], [1, 0]])
def test_an_lp_with_nothing_to_hold_it(method, c):
    assert sparsels.lp(c, method=method).status == ("unbounded" if any(c) else "optimal")
    assert sparsels.lp(c, A_ub=np.zeros((1, 2)), b_ub=[-1], method=method).status == "infeasible"
    assert sparsels.lp(c, bounds=(1, 2), method=method).objective == sum(c)


@with_bounds
def test_limits(method):
    matrix, b = random_data()
    optimum = nnls(matrix, b, method=method).objective
    for limit, statuses in [
        ({"max_iter": 1}, ["iteration_limit"]),
        ({"time_limit": 1e-9}, ["time_limit"]),
        ({"callback": lambda state: state.iteration == 2}, ["stopped"]),
        ({"tol": 1e-30}, ["inaccurate", "optimal"]),
    ]:
        result = nnls(matrix, b, method=method, **limit)
        assert result.status in statuses
        assert (result.x >= 0).all()
        assert result.lower_bound <= optimum <= result.upper_bound * (1 + 1e-14)


@with_bounds
def test_a_warm_start_keeps_its_active_set(method):
    matrix, b = random_data()
    cold = nnls(matrix, b, method=method)
    warm = nnls(matrix, b + 1e-3, method=method, x0=cold)
    assert warm.success
    assert warm.iterations <= 2 < cold.iterations


@with_bounds
def test_integer_boxes_against_enumeration(method):
    rng = np.random.default_rng(0)
    for _ in range(60):
        matrix, b, lb = rng.integers(-3, 4, (3, 3)), rng.integers(-5, 6, 3), rng.integers(-2, 2, 3)
        ub = lb + rng.integers(0, 3, 3)
        result = lsq(matrix, b, bounds=(lb, ub), method=method)
        assert result.success
        assert result.objective == pytest.approx(enumerated_optimum(matrix, b, lb, ub), abs=1e-10)


@with_bounds
def test_fixed_variables(method):
    result = lsq(A, B, bounds=([0, 1], [np.inf, 1]), method=method)
    assert_allclose(result.x, [1, 1])
    assert result.x[1] == 1
    assert_array_equal(lsq(A, B, bounds=([3, 1], [3, 1]), method=method).x, [3, 1])


@with_bounds
def test_an_exact_fit_has_exact_zeros(method):
    matrix, _ = random_data()
    x = np.arange(25) % 3 * 1.0
    assert_array_equal(nnls(matrix, matrix @ x, method=method).x == 0, x == 0)


@every_method
def test_hidden_rank_loss(method):
    groups, b = np.arange(12) % 3, np.arange(12.0) ** 2
    design = np.column_stack([np.ones(12), np.eye(3)[groups]])
    result = lsq(design, b, method=method)
    assert result.success
    assert_allclose(design @ result.x, (np.bincount(groups, b) / 4)[groups])
    assert np.abs(result.x).max() < 1e3


@every_method
@pytest.mark.parametrize("form", [np.asarray, sp.csc_array, as_operator])
def test_weights_damping_and_operators(method, form):
    matrix, b = random_data((12, 20))
    problem = LeastSquares(form(matrix), b, weights=np.arange(12), damp=0.5, bounds=bounds_for(method))
    assert_optimal(problem, solve(problem, method=method))


@every_method
def test_a_dense_row_makes_no_gram_matrix(method):
    matrix = sp.vstack([sp.eye_array(20_000), np.ones((1, 20_000))])
    result = lsq(matrix, matrix @ np.ones(20_000), method=method, linear_solver="lsqr")
    assert result.success
    assert_allclose(result.x, 1, rtol=1e-8)


@with_rows
def test_row_scaling(method):
    result = lsq(np.eye(2), [1e6, 1], A_ub=[[1, 0], [0, 1e-6]], b_ub=[2e6, 0], method=method)
    assert result.success
    assert_allclose(result.x, [1e6, 0], rtol=1e-12, atol=1e-9)


@with_rows
@pytest.mark.parametrize(
    ("kind", "rows", "sides", "conflict", "x"),
    [
        ("ub", [[-1, 0], [0, -1], [1, 1]], [-1, -2, 3], 2.999, [1, 2]),
        ("eq", [[1, 1, 0], [0, 1, 1], [1, 2, 1]], [1, 1, 2], 2.1, [1 / 3, 2 / 3, 1 / 3]),
    ],
)
def test_no_interior_and_dependent_equalities(method, kind, rows, sides, conflict, x):
    met, missed = (
        LeastSquares(np.eye(len(x)), np.zeros(len(x)), **{f"A_{kind}": rows, f"b_{kind}": [*sides[:2], last]})
        for last in (sides[2], conflict)
    )
    result = solve(met, method=method)
    assert_optimal(met, result)
    assert_allclose(result.x, x, rtol=1e-12)
    assert_farkas(missed, solve(missed, method=method))


@with_rows
def test_a_factor_beyond_memory_is_refused(method, monkeypatch):
    monkeypatch.setattr(memory, "memory_budget", lambda: 1e8)
    matrix = sp.eye_array(20_000) + sp.eye_array(20_000, k=1)
    for limits in ({"bounds": (0, None)}, {"A_eq": np.ones((1, 20_000)), "b_eq": [1]}):
        with pytest.raises(InvalidProblem, match="GB of memory"):
            lsq(matrix, np.ones(20_000), method=method, **limits)


@pytest.mark.parametrize(
    ("method", "problem", "words"),
    [
        ("han", papers.popescu_random(), "bounds.*'popescu'"),
        ("han", QuadraticProgram(np.eye(2), [1, 1]), "not QPs"),
        ("popescu", papers.lawson_hanson_line_fit(), "rows.*'lawson-hanson'"),
        ("ubi", Inequalities(as_operator(A), B), "operator.*'han'"),
    ],
)
def test_refusals_say_which_method_can(method, problem, words):
    with pytest.raises(InvalidProblem, match=words):
        solve(problem, method=method)


def test_extreme_epsilons():
    assert solve(papers.ubi_qp(), method=sparsels.Ubi(1e-300)).status == "inaccurate"
    with pytest.raises(InvalidProblem, match="epsilon"):
        solve(papers.ubi_qp(), method=sparsels.Ubi(1e200))


def test_the_factor_stays_exact_through_many_updates():
    rng = np.random.default_rng(0)
    pool, factor, held = rng.standard_normal((6, 9)), UpdatedQR(6, 9), []
    for j in rng.integers(9, size=400):
        if j in held:
            factor.delete(held.index(j))
            held.remove(j)
        elif factor.append(pool[:, j], 1e-14):
            held.append(j)
        else:
            assert len(held) == 6
        weights = rng.standard_normal(len(held))
        assert_allclose(factor.coefficients(factor.split(pool[:, held] @ weights)[0]), weights, atol=1e-9)
        assert_allclose(factor.Q.T @ factor.Q, np.eye(len(held)), atol=1e-13)


@pytest.mark.parametrize(
    ("name", "optimum", "linear_solver"),
    [
        ("illc1033", 1881016.678377, "auto"),
        ("illc1033", 1881016.678377, "lsqr"),
        ("illc1033", 1881016.678377, "cholmod"),
        ("well1850", 1358246.839406, "auto"),
    ],
)
def test_public_least_squares(public_data, request, name, optimum, linear_solver):
    if linear_solver == "cholmod":
        request.getfixturevalue("cholmod")
    matrix, b = (scipy.io.mmread(public_data / "lsq" / f"{name}{part}.mtx") for part in ("", "_rhs1"))
    result = nnls(matrix, b, method="lawson-hanson", linear_solver=linear_solver)
    assert result.success
    assert result.objective == pytest.approx(optimum, abs=1e-6)
    assert result.linear_solver == ("qr" if linear_solver == "auto" else linear_solver)


@with_bounds
def test_public_rank_deficient_least_squares(public_data, method):
    fields = scipy.io.loadmat(public_data / "lsq" / "Maragal_1.mat")["Problem"][0, 0]
    problem = LeastSquares(fields["A"], fields["b"], bounds=(0, None))
    assert_optimal(problem, solve(problem, method=method), tol=1e-10)


@every_method
def test_public_lp(public_data, method):
    problem = sparsels.read(public_data / "netlib" / "sc50a.mps.gz")
    result = solve(problem, method=method)
    assert_optimal(problem, result)
    assert result.objective == pytest.approx(-64.575077059, rel=1e-9)
