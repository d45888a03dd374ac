"""`solve_many` beyond small tall matrices: wide libraries, large sparse matrices, operators, labels, fill values."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sparsels
from sparsels import LeastSquares, solve_batch, solve_many
from sparsels.batch import pilot
from sparsels.batch.family import Family
from sparsels.methods.active_set import columns as compiled_loop
from tests.batch.test_many import data, scipy_optima
from tests.support import as_operator, assert_optimal


@pytest.fixture
def compiled_only(monkeypatch):
    monkeypatch.setattr(Family, "solve_column", None)


@pytest.mark.parametrize("hold", [np.asarray, sp.csr_array, as_operator])
@pytest.mark.usefixtures("compiled_only")
def test_a_few_columns_of_a_wide_library_share_one_gram_matrix(hold):
    A, B = map(np.abs, data(60, 700, count=5))
    np.testing.assert_allclose(solve_many(hold(A), B, bounds=(0, None)).objective, scipy_optima(A, B))


@pytest.mark.parametrize(("damp", "unused"), [(30.0, "solve_block"), (1e-3, "solve_column")])
def test_a_trial_column_tells_whether_damping_frees_too_many_for_the_loop(damp, unused, monkeypatch):
    A, B = map(np.abs, data(40, 600, count=6))
    B -= 0.5
    calls, original = [], getattr(Family, unused)
    monkeypatch.setattr(Family, unused, lambda *arguments: calls.append(1) or original(*arguments))
    batch = solve_many(A, B, bounds=(0, None), damp=damp)
    assert len(calls) == (unused == "solve_column")
    assert_optimal(LeastSquares(A, B[:, 5], bounds=(0, None), damp=damp), batch[5])


@pytest.mark.parametrize("fill", [-3.4e38, 9.97e36, -1e9])
@pytest.mark.parametrize("bands", [slice(None), slice(10, 14)])
@pytest.mark.usefixtures("compiled_only")
def test_fill_values_stay_in_the_compiled_loop(fill, bands):
    A, B = sparsels.datasets.unmixing(scale=0.0001)
    B[bands] = fill
    batch = solve_many(A, B, bounds=(0, None), A_eq=np.ones((1, 20)), b_eq=[1])
    assert (batch.status == "optimal").all()
    # So far out, all of the share goes to the spectrum that leans most toward b.
    np.testing.assert_allclose(batch.x.T, np.eye(20)[np.argmax(A.T @ B, axis=0)], atol=1e-9)


def sparse_data(count):
    rng = np.random.default_rng(0)
    A = sp.random_array((2500, 900), density=0.01, rng=rng, format="csr") @ sp.diags_array(np.logspace(-3, 3, 900))
    return A, rng.standard_normal((2500, count)) * np.logspace(-20, 20, count)


MIXED = {"bounds": (np.where(np.arange(900) % 3, 0, -1e-3), np.where(np.arange(900) % 9, np.inf, -1e-3))}


@pytest.mark.parametrize("limits", [{"bounds": (0, None)}, {**MIXED, "damp": 0.1, "weights": np.arange(2500) % 4}])
@pytest.mark.parametrize("hold", [sp.csr_array, aslinearoperator])
def test_large_sparse_columns_step_together(hold, limits, monkeypatch):
    left, finished = [], pilot._finished

    def counted(job, reached, seconds):
        result = finished(job, reached, seconds)
        left.append(result.iterations - reached[1])
        return result

    monkeypatch.setattr(pilot, "_finished", counted)
    A, B = sparse_data(24)
    B[5, 3], B[:, 4] = np.nan, 0
    batch = solve_many(hold(A), B, method="gradient", threads=1, **limits)
    assert np.flatnonzero(batch.status != "optimal").tolist() == [3]
    assert len(left) == 23
    assert np.count_nonzero(left) <= 2  # the general solver had only to judge
    for column in (1, 12, 23):
        assert_optimal(LeastSquares(A, B[:, column], **limits), batch[column])


def test_a_stack_of_frames_under_one_blur_steps_together():
    blur = sparsels.operators.Convolution(np.outer([1, 4, 1], [1, 4, 2]), (12, 15))
    B, limits = data(180, count=8)[1], {"bounds": (0, 0.02), "weights": np.linspace(1, 2, 180)}
    batch = solve_many(blur, B, method="gradient", **limits)
    assert batch[-1].iterations > len(batch[-1].history)  # steps on a block are not recorded
    for b, result in zip(B.T, batch, strict=True):
        assert_optimal(LeastSquares(blur.tocsr(), b, **limits), result)


def test_columns_that_step_together_are_stored_one_by_one(tmp_path):
    A, B = sparse_data(10)
    first = solve_many(A, B[:, :9], bounds=(0, None), method="gradient", checkpoint=tmp_path)
    again = solve_many(A, B[:, ::-1], bounds=(0, None), method="gradient", checkpoint=tmp_path)
    assert again.reused == 9
    assert np.array_equal(again.x[:, :0:-1], first.x)


def test_a_checkpoint_of_single_columns_serves_the_compiled_loop(tmp_path, monkeypatch):
    A, B = data(count=20)
    with monkeypatch.context() as released:
        released.setattr(compiled_loop, "suits", lambda *_: False)
        solve_many(A, B[:, :15], checkpoint=tmp_path)
    assert solve_many(A, B, checkpoint=tmp_path).reused == 15


def test_screening_hands_its_estimate_to_the_solve():
    A, B = data(count=1)
    [plain] = solve_many(A, B, bounds=(0, 1), method="gradient")
    [screened] = solve_many(A, B, bounds=(0, 1), method="gradient", screen=plain.objective * (1 + 1e-6))
    assert screened.success
    assert screened.history[0].objective == pytest.approx(plain.objective, rel=1e-5)
    assert plain.history[0].objective > 1.001 * plain.objective


@pytest.mark.parametrize("count", [2, 20])
def test_labels_and_masks(count):
    A, B = data(4, 2, count)
    genes, samples = ["TP53", "EGFR", "MYC", "KRAS"], pd.date_range("2024-01-01", periods=count, name="day")
    batch = solve_many(pd.DataFrame(A, genes, ["blood", "liver"]), pd.DataFrame(B, genes, samples).iloc[::-1])
    expected = pd.DataFrame(np.linalg.lstsq(A, B)[0].T, samples, ["blood", "liver"])
    pd.testing.assert_frame_equal(batch.to_pandas(), expected, check_freq=False)
    bands = [np.ma.masked_equal(band, B[2, 1]) for band in B]
    assert np.flatnonzero(solve_many(A, bands).status == "failed").tolist() == [1]


def test_problems_with_other_variables_share_a_frame():
    problems = [LeastSquares(np.eye(2), [1, 2], variable_names=names) for names in ("ab", "ca")]
    expected = pd.DataFrame({"a": [1, 2, np.nan], "b": [2, np.nan, np.nan], "c": [np.nan, 1, np.nan]})
    frame = solve_batch([*problems, None]).to_pandas()
    pd.testing.assert_frame_equal(frame, expected.set_axis([f"problem {k}" for k in range(3)]))
