import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from sparsels import LeastSquares, QuadraticProgram, solve
from sparsels.form.standard_form import standard_form
from sparsels.judge.judge import Judge
from sparsels.linalg.columns import Columns
from sparsels.methods.active_set import dense, small_side
from sparsels.methods.active_set.face import Face
from sparsels.methods.active_set.quadratic import Quadratic
from sparsels.methods.active_set.search import Search, Start
from sparsels.methods.run import Run
from tests.support import enumerated_optimum


def run_on(problem, x0=None):
    form = standard_form(problem)
    with np.errstate(all="ignore"):
        run = Run(form, Judge(form, 1e-8, x0), x0=x0)
        dense.minimize(run)
    return run


def minimized(A, b, x0=None, **keywords):
    return run_on(LeastSquares(A, b, **keywords), x0)


def assert_stationary(x, gradient, lb, ub, size):
    """`gradient` is that of the Lagrangian, and `size` that of its terms."""
    assert (lb <= x).all()
    assert (x <= ub).all()
    assert np.abs(gradient[np.where(gradient < 0, x < ub, x > lb)]).max(initial=0.0) <= 1e-9 * size


def library(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    A = np.exp(-(((np.linspace(0, 1, rows)[:, None] - rng.random(columns)) / rng.uniform(0.01, 0.1, columns)) ** 2))
    return A, A[:, :8].mean(axis=1) + 0.01 * rng.standard_normal(rows)


@pytest.mark.parametrize("shape", [(40, 20), (30, 30), (15, 60), (200, 100)])
@pytest.mark.parametrize("kind", ["standard_normal", "random"])
def test_nnls_agrees_with_scipy_in_few_steps(shape, kind):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        A, b = getattr(rng, kind)(shape), getattr(rng, kind)(shape[0])
        run = minimized(A, b, bounds=(0, None))
        assert run.judge.decided
        np.testing.assert_allclose(A @ run.judge.best.x, A @ nnls(A, b)[0], atol=1e-11)
        assert run.iteration <= (12 if shape[0] > shape[1] else shape[1])


def test_small_integer_boxes_against_enumeration():
    rng = np.random.default_rng(0)
    for trial in range(150):
        A, b = rng.integers(-2, 3, (rng.integers(1, 5), 3)).astype(float), rng.integers(-4, 5, 4).astype(float)
        lb = rng.integers(-2, 2, 3).astype(float)
        ub, b = lb + rng.integers(0, 3, 3), b[: len(A)]
        x0 = rng.uniform(lb, ub) if trial % 2 else None
        best = minimized(A, b, x0, bounds=(lb, ub)).judge.best
        assert best.objective == pytest.approx(enumerated_optimum(A, b, lb, ub), abs=1e-12)


def test_refinement_recovers_what_the_gram_matrix_loses():
    A = np.vstack([np.ones(3), 1e-5 * np.eye(3)])
    run = minimized(A, A @ [1, 2, 3], bounds=(0, None))
    assert run.judge.decided
    np.testing.assert_allclose(run.judge.best.x, [1, 2, 3], rtol=1e-9)


def test_damping_weights_and_units():
    rng = np.random.default_rng(1)
    A, b, weights = rng.standard_normal((6, 9)), rng.standard_normal(6), rng.random(6)
    expected = nnls(np.vstack([np.sqrt(weights)[:, None] * A, 0.5 * np.eye(9)]), np.r_[np.sqrt(weights) * b, [0] * 9])[
        0
    ]
    run = minimized(sp.csr_array(1e-20 * A), 1e20 * b, weights=weights, damp=0.5e-20, bounds=(0, None))
    assert run.judge.decided
    np.testing.assert_allclose(1e-40 * run.judge.best.x, expected, atol=1e-12)


def test_an_updated_factor_gives_the_steps_of_a_new_one():
    rng = np.random.default_rng(0)
    A, C, weights = rng.standard_normal((700, 500)), rng.standard_normal((2, 500)), np.array([2.0, 3.0])
    quadratic, face = Quadratic(A.T @ A, 0.5, C, weights), Face(lambda: None)
    R = weights[:, None] * np.c_[-np.eye(2), C]
    hessian = np.pad(A.T @ A + 0.5 * np.eye(500), (2, 0)) + R.T @ R
    free, gradient = rng.random(502) < 0.8, rng.standard_normal(502)
    for _ in range(15):
        free ^= rng.random(502) < 0.01
        face.move_to(free, quadratic)
        step = face.step(gradient)
        np.testing.assert_allclose(hessian[free] @ step, -gradient[free], atol=1e-10)
        assert not step[~free].any()
    assert face.flops < 0.5 * 15 * 400**3 / 3


@pytest.mark.parametrize(("full", "density"), [(0, 0.02), (30, 0.02), (30, 0.0), (600, 0.15)])
def test_gram_blocks_of_full_and_sparse_rows(full, density):
    rng = np.random.default_rng(0)
    dense_rows = sp.csr_array(rng.random((full, 400)))
    A = sp.vstack([sp.random_array((3500, 400), density=density, rng=rng), dense_rows], format="csr")
    expected, columns = A.toarray().T @ A.toarray(), Columns.of_sparse(A)
    left, right = np.arange(0, 400, 7), np.arange(3, 400, 5)
    np.testing.assert_allclose(columns.gram(), expected)
    np.testing.assert_allclose(columns.take(left).cross(columns.take(right)), expected[np.ix_(left, right)])


@pytest.mark.parametrize("store", [np.asarray, np.asfortranarray, sp.csr_array])
def test_a_wide_problem_never_forms_its_gram_matrix(store):
    A, b = library(120, 3000)
    A[A < 1e-3] = 0.0
    run = minimized(store(A), b, bounds=(0, None))
    assert run.judge.decided
    assert run.form.A.gram is None
    np.testing.assert_allclose(A @ run.judge.best.x, A @ nnls(A, b, maxiter=10**5)[0], atol=1e-9)


def test_a_wide_problem_with_caps_damping_and_a_sum_to_one():
    A, b = library(100, 2500)
    result = solve(LeastSquares(A, b, damp=0.01, bounds=(0, 0.004), A_eq=np.ones((1, 2500)), b_eq=[1]))
    assert (result.status, result.method) == ("optimal", "dense-active-set")
    assert result.x.sum() == pytest.approx(1, abs=1e-13)
    gradient = A.T @ (A @ result.x - b) + 1e-4 * result.x + result.multipliers.eq
    assert_stationary(result.x, gradient, 0, 0.004, 1.0)


@pytest.mark.parametrize("kernel", ["gaussian", "linear"])
def test_kernel_duals_and_their_warm_starts(kernel):
    rng = np.random.default_rng(0)
    points = rng.standard_normal((800, 5))
    y = np.sign(points[:, 0] + rng.standard_normal(800))
    H = (np.exp(-0.3 * cdist(points, points, "sqeuclidean")) if kernel == "gaussian" else points @ points.T) * np.outer(
        y, y
    )
    problem = QuadraticProgram(H, -np.ones(800), bounds=(0, 5), A_eq=y[None], b_eq=[0])
    run = run_on(problem)
    x = run.judge.best.x
    assert run.judge.decided
    assert abs(y @ x) < 1e-11
    assert_stationary(x, H @ x - 1 + run.judge.rows * y, 0, 5, 100.0)
    again = solve(QuadraticProgram(H, np.full(800, -1.0001), bounds=(0, 5), A_eq=y[None], b_eq=[0]), x0=x)
    assert again.status == "optimal"
    assert again.iterations <= 15


def test_random_boxes_with_equalities_and_inequalities():
    rng = np.random.default_rng(0)
    for _ in range(60):
        n, units = rng.integers(4, 25), 10 ** rng.uniform(-3, 3)
        A, C, inside = rng.standard_normal((rng.integers(2, 40), n)), rng.standard_normal((4, n)), rng.random(n)
        H, c = units * A.T @ A, units * 10 ** rng.uniform(-1, 3) * rng.standard_normal(n)
        limits = C @ inside
        run = run_on(QuadraticProgram(H, c, bounds=(0, 1), A_ub=C[:3], b_ub=limits[:3], A_eq=C[3:], b_eq=limits[3:]))
        x, rows = run.judge.best.x, run.judge.rows
        assert_stationary(x, H @ x + c + rows @ C, 0, 1, np.abs(c).max())
        assert (rows[:3] >= 0).all()
        assert (C @ x <= limits + 1e-9).all()
        np.testing.assert_allclose((C @ x)[rows != 0], limits[rows != 0], atol=1e-9)


def test_problems_without_an_optimum():
    unbounded = run_on(QuadraticProgram([[1, -1], [-1, 1]], [-1, -1], bounds=(0, None)))
    assert unbounded.judge.status == "unbounded"
    assert minimized(np.eye(3), np.ones(3), bounds=(0, 1), A_eq=np.ones((1, 3)), b_eq=[4]).judge.status == "infeasible"


def test_a_limit_leaves_a_useful_bracket():
    A, b = library(120, 3000)
    optimum = 0.5 * nnls(A, b, maxiter=10**5)[1] ** 2
    problem = LeastSquares(A, b, bounds=(0, None))
    result = solve(problem, max_iter=int(0.8 * solve(problem).iterations))
    assert result.status == "iteration_limit"
    assert 0 < result.lower_bound <= optimum <= result.upper_bound < 1.5 * optimum


@pytest.mark.parametrize(
    "problem",
    [LeastSquares(sp.eye_array(5000), np.ones(5000)), QuadraticProgram(sp.eye_array(5000), np.ones(5000))],
)
def test_a_large_sparse_problem_is_left_to_other_routes(problem):
    assert solve(problem).method != "dense-active-set"


def test_a_factor_and_a_gram_matrix_made_in_pieces(monkeypatch):
    monkeypatch.setattr("sparsels.linalg.gram.UNINTERRUPTED_FLOPS", 1e6)
    monkeypatch.setattr("sparsels.methods.active_set.face._PANEL", 64)
    rng, checks = np.random.default_rng(0), []
    A, gradient = rng.standard_normal((600, 300)), rng.standard_normal(300)
    G = Columns.of_dense(A).gram(lambda: checks.append("gram"))
    face = Face(lambda: checks.append("factor"))
    face.move_to(np.ones(300, bool), Quadratic(G, 0.0, np.zeros((0, 300)), np.zeros(0)))
    np.testing.assert_allclose(G, A.T @ A, atol=1e-11)
    np.testing.assert_allclose(G @ face.step(gradient), -gradient, atol=1e-11)
    assert min(checks.count("gram"), checks.count("factor")) >= 3


@pytest.mark.parametrize("damped_by", ["damp", "dense rows", "sparse rows"])
def test_the_small_side_of_a_wide_damped_problem(damped_by):
    rng = np.random.default_rng(0)
    B, b = library(40, 900)
    d, prior = (0.1, 0.0) if damped_by == "damp" else (rng.uniform(0.05, 0.2, 900), rng.normal(0, 0.002, 900))
    stacked = np.vstack([np.diag(d * np.ones(900)), B])
    A, target = sp.csr_array(stacked) if damped_by == "sparse rows" else stacked, np.r_[d * prior * np.ones(900), b]
    data = {"A": B, "b": b, "damp": d} if damped_by == "damp" else {"A": A, "b": target}
    form = standard_form(LeastSquares(**data, bounds=(0, 0.01)))
    cold = Run(form, Judge(form, 1e-12))
    small_side.minimize(cold)
    x = cold.judge.best.x
    assert cold.judge.decided
    assert np.count_nonzero((x > 0) & (x < 0.01)) > 40
    assert_stationary(x, stacked.T @ (stacked @ x - target), 0, 0.01, 1.0)
    warm = Run(form, Judge(form, 1e-12, 0.999 * x + 0.001 * (x == 0.01) * x), x0=x)
    small_side.minimize(warm)
    assert warm.judge.decided
    assert warm.iteration <= 3 < cold.iteration


def test_smoothing_rows_are_no_damping():
    A = np.vstack([np.ones((3, 500)), np.diff(np.eye(500), axis=0)])
    assert small_side.damping(standard_form(LeastSquares(A, np.ones(502), damp=1.0))) is None


def test_a_guess_with_many_dependent_columns_is_dropped():
    rng = np.random.default_rng(0)
    A, zeros = rng.standard_normal((20, 100)), np.zeros(100)
    quadratic, none = Quadratic(A.T @ A, 0.0, np.zeros((0, 100)), np.zeros(0)), np.zeros(0)
    for count, is_kept in [(20, True), (90, False)]:
        search = Search(quadratic, Face(lambda: None), Start(zeros, zeros + np.inf, zeros, zeros, zeros), none, none)
        search.move_to((np.arange(100) < count) * 1.0)
        assert search.confirm_guess(zeros) == is_kept
        assert search.free.sum() == count * is_kept


def test_a_factor_model_with_rows_is_solved_on_its_small_side():
    rng = np.random.default_rng(0)
    n, rows = 3000, np.vstack([np.ones(3000), rng.normal(0.06, 0.03, 3000)])
    A = sp.vstack([sp.csr_array(rng.normal(0.1, 0.1, (10, n))), sp.diags_array(rng.uniform(0.1, 0.4, n))], format="csr")
    b = A @ rng.dirichlet(np.ones(n))
    limits = {"A_eq": rows[:1], "b_eq": [1], "A_ub": -rows[1:], "b_ub": [-0.07]}
    result = solve(LeastSquares(A, b, damp=0.05, bounds=(0, 4 / n), **limits))
    x, multipliers = result.x, result.multipliers
    assert (result.status, [name for name, _ in result.route]) == ("optimal", ["residual-variables"])
    np.testing.assert_allclose(rows @ x, [1, 0.07], rtol=1e-12)
    assert multipliers.ub[0] > 0
    gradient = A.T @ (A @ x - b) + 0.05**2 * x + multipliers.eq * rows[0] - multipliers.ub * rows[1]
    assert_stationary(x, gradient, 0, 4 / n, 1e-3)
