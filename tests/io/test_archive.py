import dataclasses
import json
import os

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sparsels
from sparsels import Inequalities, InvalidProblem, LeastSquares, QuadraticProgram, Result, Status
from sparsels.operators import Banded, Convolution
from sparsels.storage.atomic import atomic_write, require_writable
from tests.io.support import SAMPLES, full_problem, full_result, plain

PROBLEMS = {
    "everything": full_problem(),
    "lp": QuadraticProgram(None, [1, 2], offset=3, maximize=True, bounds=(0, 1)),
    "qp": QuadraticProgram(sp.eye_array(2), [1, 2]),
    "inequalities": Inequalities([[1, 2]], [3], A_eq=[[0, 1]], b_eq=[1], row_names=["a", "b"]),
    "no rows": LeastSquares(sp.csr_array((0, 3)), []),
    "no columns": LeastSquares(np.empty((3, 0)), [1, 2, 3]),
    "image": LeastSquares(Convolution([[1, 2], [3, 4]], (2, 3), boundary="periodic"), np.arange(6)),
    "constant band": LeastSquares(Banded([1, -2], [0, -1], (4, 3)), np.ones(4)),
    "one diagonal": LeastSquares(Banded([1, 2, 3], 0, (3, 3)), np.ones(3)),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_problem_comes_back_unchanged(name, tmp_path):
    sparsels.write(tmp_path / "p.npz", PROBLEMS[name])
    assert plain(sparsels.read(tmp_path / "p.npz")) == plain(PROBLEMS[name])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"certificate": None, "history": (), "row_names": None},
        {"certificate": np.ones(2), "x": np.eye(2)},
        {"route": (("gram", 0.25), ("active set", 1e-3))},
    ],
)
def test_every_field_of_a_result_comes_back(changes, tmp_path):
    full_result(**changes).save(tmp_path / "r.npz")
    loaded = Result.load(tmp_path / "r.npz")
    assert plain(loaded) == plain(full_result(**changes))
    assert loaded.status is Status.infeasible
    assert vars(loaded).keys() == {field.name for field in dataclasses.fields(Result)}


def test_version_one_files_still_load():
    assert plain(sparsels.read(SAMPLES / "problem-v1.npz")) == plain(full_problem())
    assert plain(Result.load(SAMPLES / "result-v1.npz")) == plain(full_result())
    assert Result.load(SAMPLES / "result-v1.npz").route == ()


def test_numpy_alone_reads_an_archive_without_pickle():
    with np.load(SAMPLES / "result-v1.npz", allow_pickle=False) as archive:
        arrays = dict(archive)
    assert arrays["x"].tolist() == [1 / 3, 0]
    assert json.loads(arrays["sparsels"].item())["fields"]["status"] == "infeasible"


def test_a_newer_version_is_refused(tmp_path):
    np.savez(tmp_path / "new.npz", sparsels=np.array(b'{"version": 2}'))
    with pytest.raises(InvalidProblem, match=r"new\.npz.*version 2.*upgrade"):
        Result.load(tmp_path / "new.npz")


def test_problems_and_results_are_not_mixed_up(tmp_path):
    with pytest.raises(InvalidProblem, match=r"Result\.load"):
        sparsels.read(SAMPLES / "result-v1.npz")
    with pytest.raises(InvalidProblem, match=r"sparsels\.read"):
        Result.load(SAMPLES / "problem-v1.npz")
    with pytest.raises(InvalidProblem, match="not a problem"):
        sparsels.write(tmp_path / "r.npz", full_result())


def test_what_cannot_be_stored_is_refused_and_leaves_no_file(tmp_path):
    with pytest.raises(InvalidProblem, match="A is a MatrixLinearOperator"):
        sparsels.write(tmp_path / "p.npz", LeastSquares(aslinearoperator(np.eye(2)), [1, 2]))
    with pytest.raises(InvalidProblem, match=r"extension \.npz"):
        sparsels.write(tmp_path / "p.csv", full_problem())
    assert not list(tmp_path.iterdir())


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    (tmp_path / "x").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "x") as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_a_write_follows_a_link_and_keeps_the_mode(tmp_path):
    (tmp_path / "real").touch(mode=0o600)
    (tmp_path / "link").symlink_to("real")
    with atomic_write(tmp_path / "link") as stream:
        stream.write(b"new")
    assert (tmp_path / "real").read_bytes() == b"new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


def test_an_unwritable_place_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent.x\.csv"):
        require_writable(tmp_path / "absent" / "x.csv")
    with pytest.raises(IsADirectoryError):
        require_writable(tmp_path)
