import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge
from sklearn.utils.estimator_checks import check_estimator

from sparsels import DataWarning, InvalidProblem
from sparsels.sklearn import ConstrainedRegression

RNG = np.random.default_rng(0)
X, Y, WEIGHTS = RNG.random((30, 4)) + 5, RNG.standard_normal((30, 3)) + 100, RNG.random(30)
layouts = pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_own_checks():
    check_estimator(ConstrainedRegression())


@layouts
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("y", [Y[:, 0], Y])
def test_without_limits_it_is_ridge(layout, fit_intercept, y):
    ours = ConstrainedRegression(alpha=0.7, fit_intercept=fit_intercept).fit(layout(X), y, WEIGHTS)
    ridge = Ridge(alpha=0.7, fit_intercept=fit_intercept).fit(X, y, WEIGHTS)
    assert ours.coef_.shape == ridge.coef_.shape
    assert_allclose(ours.coef_, ridge.coef_, atol=1e-7)
    assert_allclose(ours.predict(layout(X)), ridge.predict(X), atol=1e-6)


@layouts
def test_limits_bind_the_coefficients_and_not_the_intercept(layout):
    import cvxpy as cp

    limits = {"bounds": (0, None), "A_eq": np.ones((1, 4)), "b_eq": [1], "A_ub": [[1, 1, 0, 0]], "b_ub": [0.3]}
    model = ConstrainedRegression(alpha=2.0, **limits).fit(layout(X), -Y, WEIGHTS)
    for y, coef, intercept in zip(-Y.T, model.coef_, model.intercept_, strict=True):
        w, w0 = cp.Variable(4, nonneg=True), cp.Variable()
        loss = WEIGHTS @ cp.square(X @ w + w0 - y) + 2 * cp.sum_squares(w)
        cp.Problem(cp.Minimize(loss), [cp.sum(w) == 1, w[0] + w[1] <= 0.3]).solve(solver="CLARABEL")
        assert_allclose([*coef, intercept], [*w.value, w0.value], atol=1e-4)


def test_a_sparse_x_stays_sparse_with_an_intercept():
    wide = sp.random_array((20_000, 500), density=2e-3, rng=np.random.default_rng(0), format="csr")
    model = ConstrainedRegression(bounds=(0, None))
    y = wide @ np.arange(500.0) + 7
    model.fit(wide, y)  # loads whatever is needed
    tracemalloc.start()
    model.fit(wide, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 8 * 20_000 * 500
    assert_allclose([*model.coef_, model.intercept_], [*range(500), 7], atol=1e-6)


def test_labelled_limits_are_matched_with_the_features():
    frame, fixed = pd.DataFrame(X, columns=list("abcd")), pd.Series({"d": 4.0, "c": 3.0, "a": 1.0, "b": 2.0})
    assert list(ConstrainedRegression(bounds=(fixed, fixed)).fit(frame, Y[:, 0]).coef_) == [1, 2, 3, 4]


@pytest.mark.parametrize("y", [Y[:, 0], Y])
def test_limits_in_conflict_are_an_error(y):
    with pytest.raises(InvalidProblem, match="infeasible"):
        ConstrainedRegression(bounds=(0, 0.1), A_eq=np.ones((1, 4)), b_eq=[1]).fit(X, y)


def test_a_fit_that_is_not_optimal_warns():
    with pytest.warns(ConvergenceWarning, match="1 of 1"):
        ConstrainedRegression(bounds=(0, None), tol=1e-30).fit(X, Y[:, 0])


@pytest.mark.parametrize(("alpha", "weights", "name"), [(-1, None, "alpha"), (0, -WEIGHTS, "sample_weight")])
def test_bad_input_is_named(alpha, weights, name):
    with pytest.raises(InvalidProblem, match=name):
        ConstrainedRegression(alpha=alpha).fit(X, Y, weights)


@pytest.mark.parametrize("name", ["X", "y", "sample_weight"])
@pytest.mark.parametrize("holder", [np.ma.array, list])
def test_masked_entries_are_not_fitted(name, holder):
    data = {"X": X, "y": Y, "sample_weight": WEIGHTS}
    data[name] = holder(np.ma.masked_equal(data[name], data[name].max()))
    with pytest.raises(InvalidProblem, match=f"{name} has masked entries"):
        ConstrainedRegression().fit(**data)


def test_features_may_be_labelled_by_numbers():
    frame, fixed = pd.DataFrame(X, columns=[400, 410, 420, 430]), pd.Series({430: 4.0, 420: 3.0, 400: 1.0, 410: 2.0})
    assert list(ConstrainedRegression(bounds=(fixed, fixed)).fit(frame, Y[:, 0]).coef_) == [1, 2, 3, 4]


def test_samples_in_another_order_are_reported():
    frame = pd.DataFrame(X, index=[f"s{i}" for i in range(30)])
    with pytest.warns(DataWarning, match="y has the index of X in another order"):
        ConstrainedRegression().fit(frame, frame[0].sort_values())
