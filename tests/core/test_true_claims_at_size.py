"""The same kinds of input, too large for long arithmetic. Each has a well-scaled twin that gives the answer."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

from sparsels import lp, lsq, lsq_inequalities, nnls, qp


def differences(size, order=1):
    return sp.diags_array([[-1.0, 1], [1.0, -2, 1]][order - 1], offsets=range(order + 1), shape=(size - order, size))


def assert_solved(result, optimum, tol=1e-8):
    assert result.success, result.message
    assert result.objective == pytest.approx(optimum, rel=tol)
    assert result.lower_bound <= optimum + 1e-12 * abs(optimum)
    assert result.upper_bound >= optimum - 1e-12 * abs(optimum)


@pytest.mark.parametrize("epoch", [2e7, 1.7e9, 1.7e12])
@pytest.mark.parametrize("limit", ["none", "bound", "row"])
def test_a_trend_on_timestamps_beside_many_regressors(epoch, limit):
    rng = np.random.default_rng(0)
    others, t = rng.standard_normal((600, 150)), np.arange(600.0) * 60
    b, last = 1e-4 * t + rng.standard_normal(600), np.eye(152)[-1]
    limits = {"bound": {"bounds": (np.where(last, 0, -np.inf), None)}, "row": {"A_ub": -last[None], "b_ub": [0]}}
    optimum = 0.5 * np.linalg.lstsq(np.c_[others, np.ones(600), t - t.mean()], b)[1][0]
    assert_solved(lsq(np.c_[others, np.ones(600), epoch + t], b, **limits.get(limit, {})), optimum)


@pytest.mark.parametrize("epoch", [1.7e9, 1.7e12])
@pytest.mark.parametrize("spare", [-1, 0, 40])
@pytest.mark.parametrize("by_row", [False, True])
def test_a_long_schedule(epoch, spare, by_row):
    size = 400
    gaps, (first, last) = np.random.default_rng(0).integers(1, 40, size - 1), np.eye(size)[[0, -1]]
    rows, limits = sp.vstack([-differences(size), [last - first], [-first]]), np.r_[-gaps, gaps.sum() + spare, -epoch]
    result = lp(last - first, A_ub=rows, b_ub=limits, bounds=None if by_row else (epoch, None))
    if spare < 0:
        assert result.status == "infeasible"
    else:
        assert_solved(result, gaps.sum(), 1e-6)
        assert (np.diff(result.x) >= gaps - 1e-15 * 4 * epoch).all()


@pytest.mark.parametrize("large", [1e11, 1e13])
@pytest.mark.parametrize("miss", [0.01, -0.01])
def test_many_large_neighbours(large, miss):
    size = 300
    eye = sp.eye_array(size, format="csr")
    rows = sp.vstack([eye[[0]], -eye[[0]], -differences(size), -eye[1:]])
    limits = np.r_[1, -1 - miss, np.zeros(size - 1), np.full(size - 1, -large)]
    result = lp(np.ones(size), A_ub=rows, b_ub=limits, bounds=(0, None), tol=1e-6)
    assert result.status == ("infeasible" if miss > 0 else "optimal")


@pytest.mark.parametrize("method", ["auto", "gradient", "interior", "newton"])
@pytest.mark.parametrize("large", [1e9, 1e20])
def test_a_zero_row_buys_no_slack(method, large):
    rng = np.random.default_rng(0)
    A, b = sp.random_array((900, 300), density=0.03, rng=rng), rng.standard_normal(900)
    result = nnls(sp.vstack([A, np.zeros((1, 300))]), np.r_[b, large], method=method)
    assert result.success
    best = scipy.optimize.nnls(A.toarray(), b)[1]
    assert np.linalg.norm(A @ result.x - b) == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("width", [0.07, 0.05, 0.035])
@pytest.mark.parametrize("kind", ["balancing", "transport"])
def test_marginals_with_gaussian_tails(width, kind):
    t = np.linspace(0, 1, 20)
    marginals = [np.exp(-0.5 * ((t - centre) / width) ** 2) for centre in (0.4, 0.6)]
    eye, ones = sp.eye_array(20), np.ones((1, 20))
    sums, totals = sp.vstack([sp.kron(eye, ones), sp.kron(ones, eye)]), np.concatenate([m / m.sum() for m in marginals])
    limits, cost = {"A_eq": sums, "b_eq": totals, "bounds": (0, None)}, (np.subtract.outer(t, t) ** 2).ravel()
    result = lp(cost, **limits) if kind == "transport" else lsq(sp.eye_array(400), cost / cost.sum(), **limits)
    assert result.success
    assert np.abs(sums @ result.x - totals).max() < 1e-14
    if kind == "transport":
        assert result.objective == pytest.approx(scipy.optimize.linprog(cost, **limits).fun, rel=1e-5)


@pytest.mark.parametrize("epoch", [1e8, 1.7e9])
def test_the_smoothest_curve_in_a_shifted_tube(epoch):
    D, centre = differences(100), np.random.default_rng(0).integers(-15, 16, 100)
    optimum = lsq(D, np.zeros(99), bounds=(centre - 8, centre + 8)).objective
    assert_solved(qp(D.T @ D, np.zeros(100), bounds=(epoch + centre - 8, epoch + centre + 8)), optimum)


def test_an_optimum_at_the_tip_of_a_cone():
    rng = np.random.default_rng(0)
    result = lp(rng.standard_normal(60), A_ub=rng.standard_normal((200, 60)), b_ub=np.zeros(200), method="interior")
    assert result.success
    assert not result.x.any()
    assert [step for step, _ in result.route] == ["interior"]


def test_rows_with_gaussian_tails():
    t = np.linspace(-12, 12, 300)
    kernel = np.exp(-0.5 * np.subtract.outer(t, t[::5]) ** 2)
    limits = {
        "A_ub": np.r_[-kernel[120:180], kernel],
        "b_ub": np.r_[-np.ones(60), np.full(300, 1.2)],
        "bounds": (0, None),
    }
    result = lp(kernel.sum(axis=0), **limits)
    assert result.success
    assert result.objective == pytest.approx(scipy.optimize.linprog(kernel.sum(axis=0), **limits).fun, rel=1e-6)
    assert "long-arithmetic" not in dict(result.route)


def test_a_perfect_l1_fit():
    rng = np.random.default_rng(0)
    X, beta, eye = rng.standard_normal((200, 20)), rng.standard_normal(20), sp.eye_array(200)
    rows = sp.block_array([[X, -eye], [-X, -eye]])
    result = lp(np.r_[np.zeros(20), np.ones(200)], A_ub=rows, b_ub=np.r_[X @ beta, -X @ beta])
    assert result.success
    assert result.iterations < 50
    np.testing.assert_allclose(result.x[:20], beta, atol=1e-12)


def test_loose_rows_buy_no_slack():
    rng = np.random.default_rng(0)
    A, b = sp.random_array((900, 200), density=0.03, rng=rng, data_sampler=rng.standard_normal), rng.normal(size=900)
    plain = lsq_inequalities(A, b, tol=1e-10)
    assert_solved(lsq_inequalities(sp.vstack([A, A.tocsr()[:50]]), np.r_[b, np.full(50, 1e13)]), plain.objective)


@pytest.mark.parametrize("stiffness", [1e8, 1e11])
@pytest.mark.parametrize("size", [3000, 30_000])
def test_a_stiff_smoother_as_a_qp(stiffness, size):
    y, D = np.cumsum(np.random.default_rng(0).standard_normal(size)), differences(size, 2)
    result = qp(sp.eye_array(size) + stiffness * (D.T @ D), -y)
    twin = lsq(sp.vstack([sp.eye_array(size), stiffness**0.5 * D]), np.r_[y, np.zeros(size - 2)], tol=1e-10)
    assert result.iterations <= 10
    assert_solved(result, twin.objective - 0.5 * y @ y)


@pytest.mark.parametrize("slope", [1e-5, 1e-8])
def test_a_slight_slope_on_a_long_chain(slope):
    D = differences(300)
    c = D.T @ np.random.default_rng(0).integers(-3, 4, 299) - slope * np.eye(300)[0]
    result = qp(D.T @ D, c, bounds=(0, None))
    assert result.status == "unbounded"
    assert result.lower_bound == -np.inf


@pytest.mark.parametrize("seed", range(2))
def test_a_bounded_block_whose_costs_are_rounding_still_meets_its_rows(seed):
    """Such costs give its variables huge units, in which any violation is as small as the other rows' noise."""
    rng, size = np.random.default_rng(seed), 60
    block = [[16384, 0, 0, 2**-4], [0, 0, -(2**-9), -(2**-20)], [-2, -1.5, 0, 0]]
    rows = sp.block_diag([block, rng.random((20, size))], format="csr")
    limits, costs = np.r_[2**-4, 0, 0, rows.toarray()[3:].sum(axis=1)], [-8e-17, -5e-17, 2e-18, -2e-22]
    bounds = np.r_[-np.inf, 0, -3 * 2**-11, -1, np.zeros(size)], np.r_[2**-16, 0, np.inf, 1, np.full(size, np.inf)]
    result = lp(np.r_[costs, rng.random(size)], A_eq=rows, b_eq=limits, bounds=bounds)
    assert result.success
    assert result.x[2:4] == pytest.approx([-(2**-11), 1], rel=1e-6)
