"""`solve_batch` on problems small enough to stay in this process, and the checkpoint."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import sparsels
from sparsels import Inequalities, InvalidProblem, LeastSquares, QuadraticProgram, Ubi, solve_batch, solve_many
from sparsels.batch.checkpoint import Checkpoint
from sparsels.batch.fingerprint import fingerprint
from tests.batch.helpers import optima, optimum, problem
from tests.support import as_operator

SAMPLE = Path(__file__).parent / "checkpoint_v1"
P = np.array([[1.0, 0], [0, 1], [1, 1]])


def test_results_come_in_order_and_failures_are_named(tmp_path):
    sparsels.write(tmp_path / "good.npz", problem(1))
    (tmp_path / "bad.npz").write_text("not an archive")
    batch = solve_batch([problem(0), tmp_path / "good.npz", str(tmp_path / "bad.npz"), tmp_path / "absent.npz", 7])
    assert batch.status.tolist() == ["optimal"] * 2 + ["failed"] * 3
    np.testing.assert_allclose(batch.objective[:2], optima([0, 1]))
    assert batch.names[:2] == ["problem 0", str(tmp_path / "good.npz")]
    assert "bad.npz" in batch[2].message
    assert "absent.npz" in batch[3].message
    assert batch[4].message.startswith("problem 4: its type is int")
    assert batch.x.shape == (5, 5)
    assert batch.summary().startswith("5 problems: 2 optimal, 3 failed")


def test_problems_of_different_sizes_have_no_common_x():
    batch = solve_batch([problem(0), problem(1, columns=3)])
    with pytest.raises(ValueError, match="from 3 to 5 variables"):
        _ = batch.x
    assert len(solve_batch([])) == 0


@pytest.mark.parametrize("problems", ["runs/*.npz", problem(0), {"a": problem(0)}])
def test_one_thing_is_not_a_batch(problems):
    with pytest.raises(InvalidProblem, match="pass a list"):
        solve_batch(problems)


def test_a_bad_start_raises_before_any_work():
    earlier = solve_batch([problem(0)])
    for x0, cause in [("text", "real numbers"), (np.full(5, np.nan), "NaN"), (earlier, "1 results, but there are 2")]:
        with pytest.raises(InvalidProblem, match=cause):
            solve_batch([problem(0), problem(1)], x0=x0)


def test_screen_skips_only_what_is_proven_poor():
    expected = np.array(optima(range(12)))
    threshold = np.median(expected)
    batch = solve_batch(map(problem, range(12)), screen=threshold)
    screened = batch.status == "screened"
    assert np.array_equal(screened, expected > threshold)
    assert (batch.lower_bound[screened] > threshold).all()
    assert (batch.lower_bound <= expected * (1 + 1e-12)).all()
    np.testing.assert_allclose(batch.objective[~screened], expected[~screened])


def test_a_rerun_does_only_what_is_missing_torn_or_changed(tmp_path):
    problems = [problem(seed) for seed in range(6)]
    first = solve_batch(problems, checkpoint=tmp_path)
    again = solve_batch(problems[::-1], checkpoint=tmp_path, threads=1)
    assert (first.reused, again.reused) == (0, 6)
    assert [result.seconds for result in again[::-1]] == [result.seconds for result in first]
    files = sorted(tmp_path.glob("*.npz"))
    files[0].unlink()
    files[1].write_bytes(files[1].read_bytes()[:-100])
    files[2].write_bytes(b"")
    mended = solve_batch([*problems, problem(6)], checkpoint=tmp_path)
    assert mended.reused == 3
    np.testing.assert_allclose(mended.objective, optima(range(7)))
    assert solve_batch(problems, checkpoint=tmp_path).reused == 6


@pytest.mark.parametrize(
    "options",
    [{"tol": 1e-3}, {"max_iter": 50}, {"screen": 1e3}, {"method": Ubi(0.1)}, {"x0": np.ones(5)}, {"time_limit": 9}],
)
def test_changed_options_are_noticed(tmp_path, options):
    solve_batch([problem(0)], checkpoint=tmp_path)
    assert solve_batch([problem(0)], checkpoint=tmp_path, **options).reused == 0
    assert solve_batch([problem(0)], checkpoint=tmp_path, **options).reused == 1


def test_a_file_counts_by_its_content_and_a_torn_result_is_redone(tmp_path):
    path, folder = tmp_path / "p.npz", tmp_path / "done"
    for seed, reused in [(0, 0), (0, 1), (1, 0), (0, 1)]:
        sparsels.write(path, problem(seed))
        batch = solve_batch([path], checkpoint=folder)
        assert (batch.reused, batch.objective[0]) == (reused, pytest.approx(optimum(problem(seed))))
    for stored in folder.iterdir():
        stored.write_bytes(stored.read_bytes()[:200])
    assert [solve_batch([path], checkpoint=folder).reused for _ in range(2)] == [0, 1]


def test_a_stopped_result_is_not_kept(tmp_path):
    run = partial(solve_batch, [problem(0, rows=60, columns=50)], checkpoint=tmp_path, method="gradient")
    assert run(callback=lambda _: True).status == "stopped"
    assert run().status == "optimal"


def test_work_is_kept_when_the_source_raises(tmp_path):
    with pytest.raises(ZeroDivisionError):
        solve_batch((problem(6 // k) for k in (1, 2, 0)), checkpoint=tmp_path)
    assert solve_batch([problem(6), problem(3)], checkpoint=tmp_path).reused == 2


def test_a_full_disk_costs_no_result(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Checkpoint, "store", full)
    with pytest.warns(UserWarning, match="No space left"):
        assert solve_batch([problem(0)], checkpoint=tmp_path).status == "optimal"


def test_solve_many_redoes_only_the_changed_block(tmp_path):
    rng = np.random.default_rng(0)
    A, B = rng.random((3, 2)), rng.random((3, 9000))
    first = solve_many(A, B, bounds=(0, None), checkpoint=tmp_path)
    again = solve_many(A, B, bounds=(0, None), checkpoint=tmp_path)
    assert (first.reused, again.reused) == (0, 9000)
    assert np.array_equal(first.x, again.x)
    B[0, -1] += 1
    changed = solve_many(A, B, bounds=(0, None), checkpoint=tmp_path)
    assert changed.reused == 8192
    assert np.array_equal(changed.x, solve_many(A, B, bounds=(0, None)).x)
    assert solve_many(A, B, bounds=(0, 1), checkpoint=tmp_path).reused == 0


def test_every_difference_changes_the_fingerprint():
    b, tiny = [2, -1, 1], np.array([[0, 1e-20], [0, 0], [0, 0]])
    problems = [
        *(LeastSquares(A, b) for A in (P, P + tiny, sp.csr_array(P), as_operator(P), as_operator(P[::-1]))),
        LeastSquares(as_operator(P + 1e8 * tiny), b),
        Inequalities(P, b),
        LeastSquares(P, b[::-1]),
        LeastSquares(P, b, damp=1e-9),
        LeastSquares(P, b, weights=[1, 1, 2]),
        LeastSquares(P, b, bounds=(0, None)),
        LeastSquares(P, b, bounds=(None, 0)),
        LeastSquares(P, b, A_ub=P, b_ub=b),
        LeastSquares(P, b, A_eq=P, b_eq=b),
        LeastSquares(P, b, variable_names=["a", "b"]),
        QuadraticProgram(None, b),
        QuadraticProgram(None, b, maximize=True),
    ]
    assert len(set(map(fingerprint, problems))) == len(problems)
    assert [fingerprint(type(p)(**vars(p))) for p in problems] == list(map(fingerprint, problems))


def sample_batches(folder):
    B = np.arange(3 * 128).reshape(3, 128) % 7 - 2
    problems = [LeastSquares(sp.csr_array(P), [2, -1, 1], bounds=(0, None))]
    return solve_batch(problems, checkpoint=folder), solve_many(P, B, bounds=(0, None), checkpoint=folder)


def test_a_version_1_checkpoint_is_still_used(tmp_path):
    one, many = sample_batches(shutil.copytree(SAMPLE, tmp_path / "old"))
    assert (one.reused, many.reused) == (1, 128)
    np.testing.assert_allclose(one[0].x, [1.5, 0])
    np.testing.assert_allclose(many.x, sample_batches(None)[1].x, atol=1e-12)
