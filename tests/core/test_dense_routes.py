"""Single precision, a sample of rows, sweeps on columns, and the dual under many rows."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from sparsels import LeastSquares, QuadraticProgram, solve
from sparsels.form.standard_form import standard_form
from sparsels.judge.judge import Judge
from sparsels.linalg import gram
from sparsels.linalg.factors.base import no_limit
from sparsels.methods.active_set import column_sweeps, dense, sample, working_set
from sparsels.methods.range_space import dense as range_space
from sparsels.methods.run import Run, computing


@pytest.fixture
def scanning(monkeypatch):
    """Small matrices take the ways of large ones."""
    monkeypatch.setattr(gram, "FEWEST_SCANNED", 0)
    monkeypatch.setattr(gram, "kernels_at_hand", lambda: True)
    monkeypatch.setattr(working_set, "FEWEST_SCANNED", 0)
    monkeypatch.setattr(working_set, "_FEWEST_SINGLE", 0)


def run_with(method, problem, *arguments, x0=None, rows0=None):
    form = standard_form(problem)
    with computing(form):
        run = Run(form, Judge(form, 1e-8, x0), x0=x0, rows0=rows0)
        method(run, *arguments)
    return run


@pytest.mark.parametrize("shape", [(2100, 6), (40, 12)])
@pytest.mark.parametrize("order", ["C", "F"])
def test_one_pass_gives_the_gram_matrix_the_lengths_and_a_product(shape, order, monkeypatch):
    monkeypatch.setattr(gram, "_scan_columns", gram._scan_columns.interpreted)
    rng = np.random.default_rng(0)
    B, y = np.array(rng.random(shape) * np.logspace(-60, 60, shape[1]), order=order), rng.random(shape[0])
    for chosen in (np.arange(shape[1]), np.array([1, 4, 5])):
        for is_single, error in ((False, 1e-13), (True, 1e-5)):
            found = gram.scan(B, y, chosen, no_limit, is_single=is_single)
            np.testing.assert_allclose(found.gram, B[:, chosen].T @ B[:, chosen], rtol=error)
            np.testing.assert_allclose(found.squares, (B * B).sum(axis=0), rtol=1e-13)
            np.testing.assert_allclose(found.product, y @ B, rtol=1e-13)


@pytest.mark.parametrize("outlier", [1e30, 1e-30])
def test_single_precision_refuses_a_column_that_the_sample_misjudges(outlier):
    B = np.ones((1000, 3))
    B[:, 1], B[1, 1] = 0.0, outlier
    assert gram.scan(B, np.ones(1000), np.arange(3), no_limit, is_single=True).gram is None


@pytest.mark.usefixtures("scanning")
@pytest.mark.parametrize(("condition", "stays_single"), [(10, True), (3e3, False), (1e5, False)])
def test_a_gram_matrix_in_single_precision_is_refined_or_replaced(condition, stays_single):
    rng = np.random.default_rng(0)
    U, V = np.linalg.qr(rng.standard_normal((300, 60)))[0], np.linalg.qr(rng.standard_normal((60, 60)))[0]
    A = U * np.geomspace(1, 1 / condition, 60) @ V
    b = A @ rng.normal(2, 1, 60) + rng.standard_normal(300) / (3 * condition)
    run = run_with(dense.minimize, LeastSquares(A, b, bounds=(0, None)))
    assert run.judge.status == "optimal"
    assert (run.form.A.gram is None) == stays_single
    np.testing.assert_allclose(run.judge.best.x, nnls(A, b)[0], atol=1e-7)


@pytest.mark.usefixtures("scanning")
@pytest.mark.parametrize("has_rare_rows", [False, True])
def test_a_tall_matrix_needs_only_the_columns_that_a_sample_shows(has_rare_rows):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30_000, 30))
    b = A @ np.r_[np.ones(4), -np.ones(26)] + rng.standard_normal(30_000)
    if has_rare_rows:  # the sample misses this row, which alone brings a column into use
        A[1], b[1] = 1e3 * np.eye(30)[20], 1e3
    form = standard_form(LeastSquares(A, b, bounds=(0, None)))
    assert np.abs(sample.of_rows(form).b).max() < 1e3
    run = run_with(dense.minimize, LeastSquares(A, b, bounds=(0, None)))
    assert run.judge.status == "optimal"
    assert not run.form.A.has_gram
    assert (run.judge.best.x[20] > 0) == has_rare_rows
    np.testing.assert_allclose(run.judge.best.x, nnls(A, b)[0], atol=1e-12)


def test_sweeps_on_full_rows_over_a_smoothing():
    rng = np.random.default_rng(0)
    t = np.linspace(0, 1, 403)
    kernel = 1 / (1 + (30 * (rng.random((200, 1)) - t)) ** 2)
    smoothing = sp.diags_array([-3.0, 3.0], offsets=[0, 1], shape=(402, 403))
    A, b = sp.vstack([kernel, smoothing], format="csr"), np.r_[kernel @ np.sin(9 * t), np.zeros(402)]
    expected = 0.5 * nnls(np.vstack([A.toarray(), 0.1 * np.eye(403)]), np.pad(b, (0, 403)))[1] ** 2
    problem = LeastSquares(A, b, damp=0.1, bounds=(0, None))
    run = run_with(column_sweeps.minimize, problem, 0.0, 1e4)
    assert run.judge.status == "optimal"
    assert run.judge.best.objective == pytest.approx(expected, rel=1e-8)
    hurried = run_with(column_sweeps.minimize, problem, 0.0, 5)
    assert (hurried.judge.status, hurried.iteration) == (None, 1)


def assert_optimal(run, gradient, C, limits):
    x, rows, form = run.judge.best.x, run.judge.rows, run.form
    slopes = gradient + rows @ C
    assert run.judge.status == "optimal"
    assert rows.min() >= 0
    assert (C @ x - limits).max() <= 1e-11
    assert np.abs((C @ x - limits)[rows > 0]).max() <= 1e-11
    assert np.abs(slopes[np.where(slopes < 0, x < form.ub, x > form.lb)]).max() <= 1e-9 * np.abs(gradient).max()


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("repeated", [0, 3])
def test_a_fit_under_thousands_of_nearly_parallel_rows(store, repeated):
    rng = np.random.default_rng(0)
    centres, t = np.linspace(0, 1, 40)[np.r_[:40, :repeated], None], rng.random((600, 1))
    A, C = (np.exp(-((40 * cdist(points, centres)) ** 2)) for points in (t, np.linspace(0, 1, 2000)[:, None]))
    b, limits = np.sin(12 * t[:, 0]) + 0.1 * rng.standard_normal(600), np.full(2000, 0.5)
    problem = LeastSquares(A, b, bounds=(-0.4, None), A_ub=store(C), b_ub=limits)
    run = run_with(range_space.minimize, problem)
    assert_optimal(run, A.T @ (A @ run.judge.best.x - b), C, limits)
    warm = run_with(range_space.minimize, problem, x0=run.judge.best.x, rows0=run.judge.rows)
    assert warm.judge.decided
    assert warm.iteration < run.iteration


def test_a_dense_hessian_under_many_rows_takes_the_dual():
    rng = np.random.default_rng(0)
    X, C, c, limits = (
        rng.standard_normal((500, 300)),
        rng.standard_normal((3000, 300)),
        rng.normal(0, 9, 300),
        rng.random(3000),
    )
    result = solve(QuadraticProgram(X.T @ X, c, A_ub=C, b_ub=limits))
    assert (result.status, [name for name, _ in result.route]) == ("optimal", ["dense-range-space"])
    np.testing.assert_allclose(X.T @ (X @ result.x) + result.multipliers.ub @ C, -c, atol=1e-10)
    assert (C @ result.x - limits).max() <= 1e-12
    assert result.multipliers.ub.min() >= 0
    assert abs(result.multipliers.ub @ (C @ result.x - limits)) <= 1e-10


def test_rows_that_conflict_under_a_dense_hessian():
    rng = np.random.default_rng(0)
    X, C = rng.standard_normal((40, 20)), rng.standard_normal((200, 20))
    run = run_with(range_space.minimize, QuadraticProgram(X.T @ X, np.ones(20), A_ub=C, b_ub=-np.ones(200)))
    assert run.judge.status == "infeasible"
    assert run.judge.farkas.min() >= 0
    assert np.abs(run.judge.farkas @ C).max() <= 1e-10 * run.judge.farkas.sum()
