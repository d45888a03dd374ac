import csv
import shutil
from pathlib import Path

import pytest

import sparsels
from sparsels.cli.batch_files import distinct_stems, expand


def test_results_summary_and_resuming(run):
    for folder, target in (("a", 2.0), ("b", 4.0)):
        Path("runs", folder).mkdir(parents=True)
        sparsels.write(f"runs/{folder}/fit.npz", sparsels.LeastSquares([[1.0]], [target], bounds=(None, 0)))
    shutil.copy("workshop.mps", "=SUM(1).mps")
    Path("runs/torn.npz").write_bytes(Path("ring.npz").read_bytes()[:300])
    line = "batch 'runs/**/*.npz' '=SUM(1).mps' --out runs/done"

    code, out, _ = run(f"{line} --plot batch.svg")
    with open("runs/done/summary.csv", newline="") as summary:
        rows = list(csv.DictReader(summary))
    assert code == 1 and "runs/torn.npz" in out and Path("batch.svg").exists()
    assert [row["status"] for row in rows] == ["optimal", "optimal", "failed", "optimal"]
    assert (rows[2]["objective"], rows[3]["name"]) == ("", "'=SUM(1).mps")
    assert "cut short" in rows[2]["message"]
    for row, objective in zip(rows, (2, 8), strict=False):
        assert sparsels.Result.load(Path("runs/done", row["result"])).objective == float(row["objective"]) == objective

    Path("runs/torn.npz").unlink()
    again = run(f"{line} --json")
    assert (again.code, again.json["reused"], again.json["counts"]) == (0, 3, {"optimal": 3})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("'absent/*.npz'", "no file matches"),
        ("papers", "is a folder"),
        ("'papers/*.npz' --out papers", "would be overwritten"),
        ("ring.npz --out blur.mtx", "blur.mtx"),
        ("ring.npz --tol 2", "tol"),
    ],
)
def test_bad_input(run, arguments, message):
    code, _, err = run(f"batch {arguments}")
    assert code == 2 and message in err


def test_stems_never_collide():
    paths = ["a/x.npz", "b/x.npz", "a/X.mps.gz", "a_x_npz.mat", "summary.npz", "a/y.npz", "a.x/npz.z", "a/x.npz.z"]
    stems = distinct_stems(paths)
    assert len({stem.casefold() for stem in [*stems, "summary"]}) == len(paths) + 1
    assert (stems[1], stems[5]) == ("b_x_npz", "y")


def test_a_file_is_taken_once_and_brackets_in_its_name_are_no_pattern(run):
    shutil.copy("ring.npz", "ring[1].npz")
    assert expand(["ring[1].npz", "ring*.npz"], None) == ["ring[1].npz", "ring.npz"]
