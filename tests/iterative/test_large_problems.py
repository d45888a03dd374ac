"""Problems large enough for the compiled kernels and the working set. Work is counted in products."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

from sparsels import Inequalities, LeastSquares, datasets, solve, verify
from sparsels.methods.gradient import progress, working_set


def random_matrix(rng, m, n, values):
    places = rng.integers(0, m, 400_000, dtype=np.int32), rng.integers(0, n, 400_000, dtype=np.int32)
    return sp.csr_array((values(400_000), places), shape=(m, n))


def assert_stationary(problem, result, tol=1e-5):
    """One exact step of each variable by itself would hardly change the fit."""
    A, x = problem.A, result.x
    residual = A @ x - problem.b
    residual = residual.clip(min=0) if isinstance(problem, Inequalities) else residual
    ridge = getattr(problem, "damp", 0.0) ** 2
    squares = (A.power(2).sum(axis=0) + ridge).clip(min=1e-300)
    step = (x - (residual @ A + ridge * x) / squares).clip(*problem.bounds) - x
    assert result.status == "optimal"
    assert np.sqrt(squares @ step**2) <= tol * np.linalg.norm(residual)


@pytest.mark.parametrize("unit", [1e-20, 1.0, 1e20])
@pytest.mark.parametrize(
    ("m", "n", "signed", "bounds", "most"),
    [
        (40_000, 16_000, False, (0, None), 130),
        (40_000, 16_000, True, (0, None), 160),
        (40_000, 16_000, True, None, 220),
        (20_000, 40_000, False, (0, None), 350),
    ],
)
def test_scattered_least_squares(m, n, signed, bounds, most, unit):
    rng = np.random.default_rng(0)
    A = random_matrix(rng, m, n, rng.standard_normal if signed else rng.random)
    b = A @ (rng.random(n) * (rng.random(n) < 0.1)) + 0.05 * rng.standard_normal(m)
    problem = LeastSquares(A @ sp.diags_array(unit * 10 ** rng.uniform(-3, 3, n)), b / unit, bounds=bounds)
    result = solve(problem, method="gradient", tol=1e-6)
    assert_stationary(problem, result)
    assert result.products <= most


@pytest.mark.parametrize(
    ("name", "method", "most"),
    [
        ("inequalities", "gradient", 250),
        ("inequalities", "newton", 250),
        ("deblur", "gradient", 400),
        ("deblur", "newton", 800),
        ("tomography", "gradient", 700),  # twice as many without the approximate inverse
    ],
)
def test_workloads(name, method, most):
    problem = getattr(datasets, name)(scale=0.15)
    result = solve(problem, method=method, linear_solver="cg", tol=1e-7)
    assert_stationary(problem, result, 1e-7**0.5)  # such a step may gain no more than the tolerance
    assert result.products <= most


@pytest.mark.parametrize("damp", [0.0, 0.5])
@pytest.mark.parametrize("mirrored", [False, True])
def test_overlapping_columns_of_a_wide_matrix_are_swept(mirrored, damp):
    """Undamped, conjugate steps take ten times as many products."""
    traffic = datasets.traffic(scale=0.16)
    units = 10 ** np.random.default_rng(0).uniform(-3, 3, traffic.size) if not damp else np.ones(traffic.size)
    A = traffic.A @ sp.diags_array(-units if mirrored else units)
    problem = LeastSquares(A, traffic.b, damp=damp, bounds=(None, 0) if mirrored else (0, None))
    result = solve(problem, method="gradient", tol=1e-6)
    assert_stationary(problem, result, 1e-6**0.5 if damp else 1e-5)  # with damping, the gap is quadratic in the slope
    assert result.products <= (700 if damp else 400)


def test_hinged_rows_are_swept_and_a_stop_leaves_a_useful_bracket():
    problem = datasets.dose(scale=0.2)
    result = solve(problem, method="gradient", tol=1e-6)
    assert_stationary(problem, result)
    assert result.products <= 500
    halfway = next(record for record in result.history if record.products >= 0.6 * result.products)
    assert 0.9 * result.objective < halfway.lower_bound <= result.objective
    np.testing.assert_array_equal(solve(problem, method="gradient", tol=1e-6).x, result.x)


def test_a_time_limit_inside_a_burst_keeps_what_was_gained(monkeypatch):
    problem, clock = datasets.tomography(scale=0.15), itertools.count()
    before_bursts = solve(problem, method="gradient", max_iter=progress._FIRST_OFFER)
    monkeypatch.setattr(working_set, "time", SimpleNamespace(perf_counter=lambda: np.inf if next(clock) > 10 else 0.0))
    cut_short = solve(problem, method="gradient", max_iter=progress._FIRST_OFFER + 1, time_limit=1e6)
    assert cut_short.products < before_bursts.products + 30
    assert cut_short.objective < 0.5 * before_bursts.objective


def test_rows_of_damping_do_not_hide_that_a_matrix_is_wide():
    traffic = datasets.traffic(scale=0.16)
    prior = np.random.default_rng(0).lognormal(0, 1, traffic.size)
    A = sp.vstack([traffic.A, sp.diags_array(prior**-0.5)], format="csr")
    problem = LeastSquares(A, np.r_[traffic.b, prior**0.5], bounds=(0, None))
    result = solve(problem, method="gradient", tol=1e-6)
    assert_stationary(problem, result, 1e-6**0.5)
    assert result.products <= 520  # conjugate steps take 650


def test_a_wide_matrix_beside_rows_is_swept():
    """Trips whose total from each zone is known. Conjugate steps do not end within 20,000 products."""
    traffic = datasets.traffic(scale=0.16)
    zones = round(traffic.size**0.5 + 0.5)
    totals = sp.kron(sp.eye_array(zones), np.ones((1, zones - 1)), format="csr")
    known = (zones - 1) * np.random.default_rng(0).uniform(2.5, 3.5, zones)
    result = solve(LeastSquares(traffic.A, traffic.b, bounds=(0, None), A_eq=totals, b_eq=known), tol=1e-6)
    assert (result.status, result.method) == ("optimal", "lagrangian")
    assert result.products <= 2500
    np.testing.assert_allclose(totals @ result.x, known, rtol=1e-12)
    slopes = ((traffic.A @ result.x - traffic.b) @ traffic.A).reshape(zones, -1)
    gain = slopes.ravel() @ result.x - slopes.min(axis=1) @ known  # of the best vertex, to first order
    assert gain <= 1e-6 * result.objective


def test_an_intercept_beside_damped_variables_needs_no_slope_of_rounding_size():
    rng, m, n = np.random.default_rng(0), 12_000, 3000
    X = sp.hstack([random_matrix(rng, m, n, rng.random) / 3, np.ones((m, 1))], format="csr")
    signs = np.sign(X @ rng.standard_normal(n + 1) + 0.3 * rng.standard_normal(m))
    A, damping = sp.csr_array(sp.diags_array(-signs) @ X), sp.eye_array(n, n + 1, format="csr")
    problem = Inequalities(A, -np.ones(m), A_eq=damping, b_eq=np.zeros(n))
    result, exact = solve(problem, method="gradient", tol=1e-5), solve(problem, method="gradient", tol=1e-13)
    slope = (A @ exact.x + 1).clip(min=0) @ A + damping @ exact.x @ damping
    assert np.abs(slope).max() <= 1e-4
    assert result.success
    assert result.lower_bound <= exact.objective <= result.objective
    assert result.products <= 0.6 * exact.products


def test_a_laplacian_without_locality_gets_gradient_steps():
    rng, n = np.random.default_rng(0), 20_000
    eye = sp.eye_array(n, format="csr")
    A = eye[rng.integers(n, size=6 * n)] - eye[rng.integers(n, size=6 * n)]
    problem = LeastSquares(A, rng.standard_normal(6 * n))
    result = solve(problem, tol=1e-6)
    assert_stationary(problem, result)
    assert [name for name, _ in result.route] == ["gradient"]


def test_a_tall_well_conditioned_fit_forms_no_gram_matrix():
    rng = np.random.default_rng(0)
    A = sp.random_array((30_000, 1200), density=0.04, rng=rng, format="csr")
    problem = LeastSquares(A, A @ rng.standard_normal(1200) + rng.standard_normal(30_000), bounds=(0, None))
    result = solve(problem, tol=1e-6)
    assert [name for name, _ in result.route] == ["gradient"] and result.products < 100
    assert_stationary(problem, result)


def test_a_smoothing_under_ramp_limits_needs_one_start():
    size = 6000
    caps = np.repeat(np.random.default_rng(0).uniform(5, 30, size // 200), 200)
    change = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size), format="csr")
    A = sp.vstack([sp.eye_array(size), 30 * (change[:-1, :-1] @ change)], format="csr")
    ramps = {"A_ub": sp.vstack([change, -change]), "b_ub": np.full(2 * size - 2, 0.2)}
    problem = LeastSquares(A, np.r_[caps, np.zeros(size - 2)], bounds=(0, caps), **ramps)
    result, exact = (solve(problem, tol=tol, method="interior") for tol in (1e-6, 1e-10))
    assert result.iterations <= 20 and verify(problem, result.x).optimal
    assert result.objective == pytest.approx(exact.objective, rel=1e-6)
