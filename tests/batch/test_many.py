import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, nnls

from sparsels import InvalidProblem, LeastSquares, Status, solve_many
from sparsels.batch.family import Family
from sparsels.datasets.workloads import unmixing
from sparsels.methods import run
from tests.support import as_operator, assert_farkas, assert_optimal

MANY = 150  # enough for the compiled loop


def data(rows=30, columns=8, count=MANY, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((rows, columns)), rng.standard_normal((rows, count))


def scipy_optima(A, B):
    return np.array([0.5 * np.sum((A @ nnls(A, b, maxiter=10_000)[0] - b) ** 2) for b in B.T])


@pytest.fixture
def compiled_only(monkeypatch):
    """A column that is left to the general solver fails."""
    monkeypatch.setattr(Family, "solve_column", None)


LIMITS = {
    "free": {},
    "nonnegative": {"bounds": (0, None)},
    "box": {"bounds": (-0.1, 0.13)},
    "mixed": {"bounds": ([0, None, 0.3, -1, None, 0, 0.2, -2], [None, 0.1, 0.3, -0.1, None, 0.1, 1, 2])},
    "weights": {"bounds": (0, None), "weights": np.arange(30.0)},
    "damped": {"bounds": (0, None), "damp": 2.0},
    "shares": {"bounds": (0, None), "A_eq": np.ones((1, 8)), "b_eq": [1]},
    "repeated row": {"bounds": (0, 1), "A_eq": np.ones((2, 8)), "b_eq": [1, 1], "damp": 0.1},
    "at most one": {"bounds": (0, None), "A_ub": sp.csr_array(np.ones((1, 8))), "b_ub": [0.5]},
    "monotone": {"A_ub": np.eye(8)[:-1] - np.eye(8)[1:], "b_ub": np.zeros(7)},
    "two-sided": {"constraints": LinearConstraint(data(3, seed=1)[0], [-0.1, 0, -np.inf], [0.1, np.inf, np.inf])},
}


@pytest.mark.parametrize("limits", LIMITS.values(), ids=LIMITS)
@pytest.mark.usefixtures("compiled_only")
def test_the_compiled_loop_meets_the_optimality_conditions(limits):
    A, B = data()
    batch = solve_many(A, B, **limits)
    for b, result, x, objective in zip(B.T, batch, batch.x.T, batch.objective, strict=True):
        assert_optimal(LeastSquares(A, b, **limits), result, tol=1e-10)
        assert np.array_equal(result.x, x)
        assert result.objective == objective
        assert result.upper_bound - result.lower_bound <= 1e-10 * objective
        assert result.dual_residual <= 1e-12


@pytest.mark.parametrize("shade", [0.0, 1e-6, 1e-3])
@pytest.mark.usefixtures("compiled_only")
def test_shares_with_a_nearly_black_spectrum(shade):
    A, B = unmixing(scale=0.002)
    B[:, 0] = 0  # a masked pixel
    A = np.column_stack([A, np.full(len(A), shade)])
    limits = {"bounds": (0, None), "A_eq": np.ones((1, 21)), "b_eq": [1]}
    for b, result in zip(B.T, solve_many(A, B, **limits), strict=True):
        assert_optimal(LeastSquares(A, b, **limits), result, tol=1e-9)


def bumps(rows, columns, width):
    return np.exp(-(((np.linspace(0, 1, rows)[:, None] - np.linspace(0, 1, columns)) / width) ** 2))


LIBRARIES = {
    "wide": data(10, 40)[0],
    "wide and positive": np.abs(data(10, 40)[0]),
    "nearly collinear": bumps(60, 50, 0.3) + 1e-5 * data(60, 50)[0],
    "repeated and zero columns": np.hstack([data(20, 4)[0], data(20, 4)[0], np.zeros((20, 1))]),
    "units": data()[0] * np.logspace(-20, 20, 8),
}


@pytest.mark.parametrize("A", LIBRARIES.values(), ids=LIBRARIES)
@pytest.mark.parametrize("noise", [0.0, 1e-6, 0.1])
def test_hard_libraries_agree_with_scipy(A, noise):
    rng = np.random.default_rng(1)
    unit = A / np.maximum(np.linalg.norm(A, axis=0), 1e-300)
    B = unit @ rng.dirichlet(np.full(A.shape[1], 0.1), MANY).T + noise * rng.standard_normal((len(A), MANY))
    batch, expected = solve_many(A, B, bounds=(0, None)), scipy_optima(unit, B)
    assert (batch.status == "optimal").all()
    assert (batch.x >= 0).all()
    assert (0.5 * np.sum((A @ batch.x - B) ** 2, axis=0) <= expected * (1 + 1e-7) + 1e-24).all()
    assert (batch.lower_bound <= expected * (1 + 1e-9)).all()


@pytest.mark.usefixtures("compiled_only")
def test_unmixing_is_the_same_on_one_thread_and_on_all():
    A, B = unmixing(scale=0.05)
    batch = solve_many(A, B, bounds=(0, None))
    np.testing.assert_allclose(batch.x[:, -50:].T, [nnls(A, b)[0] for b in B.T[-50:]], atol=1e-11)
    assert np.array_equal(batch.x, solve_many(A, B, bounds=(0, None), threads=1).x)


@pytest.mark.usefixtures("compiled_only")
def test_samson(public_data):
    A = scipy.io.loadmat(public_data / "spectra" / "spectral_library_samson.mat")["A"]
    B = scipy.io.loadmat(public_data / "spectra" / "samson_1.mat")["V"]
    assert solve_many(A, B, bounds=(0, None)).objective.sum() == pytest.approx(6.633666671, abs=1e-9)
    X = solve_many(A, B, bounds=(0, None), A_eq=np.ones((1, 105)), b_eq=[1]).x
    gradient = A.T @ (A @ X - B)
    assert np.abs(X.sum(axis=0) - 1).max() < 1e-14
    assert (np.sum(gradient * X, axis=0) - gradient.min(axis=0)).max() < 1e-12  # the Frank-Wolfe gap


@pytest.mark.parametrize("count", [6, MANY])
def test_a_missing_value_fails_its_column_alone(count):
    A, B = data(count=count)
    B[3, 2], B[0, 4] = np.nan, np.inf
    B.flags.writeable = False
    batch = solve_many(A, B, bounds=(0, None), weights=np.ones(30))
    failed = batch.status == Status.failed
    assert np.flatnonzero(failed).tolist() == [2, 4]
    assert batch[2].message.startswith("column 2: B[3, 2] is NaN")
    assert np.isnan(batch.x[:, failed]).all()
    assert np.isnan(batch.objective[failed]).all()
    assert "column 4: B[0, 4]" in batch.summary()
    np.testing.assert_allclose(batch.objective[~failed], scipy_optima(A, B[:, ~failed]))


def test_columns_beyond_the_gram_matrix_go_to_the_general_solver():
    A = np.vstack([np.ones(3), 1e-9 * np.eye(3)])
    B = np.zeros((4, MANY))
    B[:, 7] = A @ [1, 2, 3]
    batch = solve_many(A, B, bounds=(0, None))
    assert (batch.status == "optimal").all()
    np.testing.assert_allclose(batch.x[:, 7], [1, 2, 3], rtol=1e-5)


def test_what_the_loop_cannot_prove_gets_an_honest_status():
    A, B = data(10, 40)
    batch, expected = solve_many(np.abs(A), np.abs(B), bounds=(0, None), max_iter=1), scipy_optima(np.abs(A), np.abs(B))
    assert (batch.status == "iteration_limit").any()
    assert (batch.lower_bound <= expected + 1e-12).all()
    assert (batch.upper_bound >= expected - 1e-12).all()


def test_rows_that_cannot_hold_make_every_column_infeasible():
    A, B = data()
    limits = {"bounds": (0, 0.1), "A_eq": np.ones((1, 8)), "b_eq": [1]}
    for b, result in zip(B.T, solve_many(A, B, **limits), strict=True):
        assert_farkas(LeastSquares(A, b, **limits), result)
        assert result.objective == pytest.approx(0.5 * np.sum((A @ result.x - b) ** 2))


@pytest.mark.parametrize("count", [6, MANY])
def test_screen(count):
    A, B = data(count=count)
    B[:, ::2] *= 10
    batch, expected = solve_many(A, B, bounds=(0, None), screen=100.0), scipy_optima(A, B)
    assert batch.status.tolist() == ["screened", "optimal"] * (count // 2)
    assert 100 < batch[0].lower_bound <= expected[0] * (1 + 1e-12)
    assert "screen=100" in batch[0].message


def test_a_large_sparse_matrix_is_analysed_once(monkeypatch):
    analyses, choose_system = [], run.choose_system
    monkeypatch.setattr(run, "choose_system", lambda *a, **k: analyses.append(1) or choose_system(*a, **k))
    A = sp.diags_array([1.0, 3.0, 1.0], offsets=[0, -1, -2], shape=(602, 600))
    B, limits = data(602, count=4)[1], {"bounds": (0, 0.2), "weights": np.linspace(1, 2, 602)}
    for b, result in zip(B.T, solve_many(A, B, method="interior", **limits), strict=True):
        assert_optimal(LeastSquares(A, b, **limits), result)
    assert len(analyses) == 1


@pytest.mark.parametrize("form", [np.asfortranarray, lambda B: B.astype(np.int16), sp.coo_array, np.ndarray.tolist])
@pytest.mark.parametrize("count", [3, MANY])
def test_forms_of_the_right_hand_sides(form, count):
    A, B = data(count=count)
    B = np.round(3 * B)
    np.testing.assert_allclose(solve_many(sp.csr_array(A), form(B), bounds=(0, None)).objective, scipy_optima(A, B))


def test_operators_and_warm_starts():
    A, B = data(count=3)
    first = solve_many(as_operator(A), B, bounds=(0, 1))
    for x0 in (first, first.x):
        again = solve_many(A, B, bounds=(0, 1), x0=x0, tol=1e-4)
        assert [result.iterations for result in again] == [0, 0, 0]
        np.testing.assert_allclose(again.objective, solve_many(A, B, bounds=(0, 1)).objective)


def test_a_batch_is_a_sequence_that_pickles():
    A, B = data()
    batch = pickle.loads(pickle.dumps(solve_many(A, B, variable_names=list("abcdefgh"))))
    assert [result.objective for result in batch[-2:]] == batch.objective[-2:].tolist()
    assert batch[np.int64(-1)].status is Status.optimal
    assert batch[0].variable_names[-1] == "h"
    assert batch.names[3] == "column 3"
    with pytest.raises(IndexError):
        batch[MANY]
    assert solve_many(A, B[:, :0]).x.shape == (8, 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"B": np.ones((4, 30))}, "pass B.T"),
        ({"B": np.ones(30)}, "in a column"),
        ({"B": np.ones((30, 2), complex)}, "complex"),
        ({"x0": np.ones((8, 2))}, "x0 has shape"),
        ({"tol": -1}, "tol"),
        ({"screen": np.nan}, "screen"),
        ({"client": 8786}, "client"),
        ({"checkpoint": 3}, "checkpoint"),
    ],
)
def test_bad_input_is_refused(change, message):
    A, B = data(count=3)
    with pytest.raises(InvalidProblem, match=message):
        solve_many(**{"A": A, "B": B, **change})


def test_progress_counts_every_column(capsys):
    solve_many(*data(), progress=True)
    assert f"{MANY}/{MANY}" in capsys.readouterr().err


def test_a_few_small_problems_need_neither_numba_nor_dask():
    script = (
        "import sparsels, sys; sparsels.solve_many([[1, 2], [3, 4]], [[1, 2], [0, 1]], bounds=(0, None));"
        "sparsels.solve_batch([sparsels.LeastSquares([[1]], [1])]); print({'numba', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
