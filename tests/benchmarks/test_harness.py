import json
from functools import partial
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from benchmarks import __main__ as command
from benchmarks import chart, report
from benchmarks.audit import audit
from benchmarks.cases import CASES
from benchmarks.formulations import plain
from benchmarks.race import Race
from benchmarks.solvers import PEERS, run_peer
from benchmarks.trial import Trial, run_trial, store
from sparsels import LeastSquares, datasets, solve

SCALES = {"signal": 2e-4, "svm": 0.01, "slip": 0.01, "dictionary": 0.003}
PAIRS = [
    *product(["piqp", "clarabel", "osqp"], ["signal", "deblur", "torsion", "monotone_surface", "svm"]),
    *product(["lbfgsb"], ["signal", "deblur", "torsion", "inequalities", "dictionary"]),
    *product(["lsq_linear"], ["signal", "deblur"]),
    *product(["piqp_dense"], ["svm", "deblur", "slip", "monotone_surface"]),
    *product(["piqp_residual"], ["dictionary", "deblur", "monotone_surface"]),
    *product(["nnls", "nnls_cholesky"], ["slip", "tall"]),
]


@pytest.mark.parametrize(("key", "name"), PAIRS)
def test_each_peer_is_given_the_same_problem(key, name):
    peer, problem = PEERS[key], CASES[name].build(SCALES.get(name, 1e-3), 0)
    assert peer.takes(problem)
    if not peer.installed:
        pytest.skip("not installed")
    optimum = solve(problem).objective
    objective, violation = audit(problem, peer.solve(problem, 1e-9, optimum))
    assert objective == pytest.approx(optimum, rel=1e-5)
    assert violation < 1e-6


def test_weights_and_two_sided_rows_reach_a_peer():
    rows = LinearConstraint([[1, 1, 1], [1, -1, 0], [0, 0, 1]], [1, -0.1, -np.inf], [1, 0.1, 5])
    problem = LeastSquares(np.eye(3), [0, 3, 1], weights=[1, 4, 9], constraints=rows)
    x = PEERS["clarabel"].solve(plain(problem), 1e-10, 1.0)
    np.testing.assert_allclose(x, solve(problem).x, atol=1e-6)


def test_a_peer_that_was_ended_gives_a_floor_on_the_ratio():
    ended = {"name": "slow", "counts": False, "failure": "over 6 s", "over": 6.0}
    row = {"sparsels": {"counts": True, "seconds": 2.0}, "peers": [ended]}
    assert report.ratio_text(row) == "over 3.0"
    row["peers"].append({"name": "quick", "counts": True, "seconds": 5.0})
    assert report.ratio_text(row) == "2.5"


def test_a_race_is_recorded_and_drawn(tmp_path, capsys):
    record = tmp_path / "race.json"
    assert command.main(["signal", "--scale", "1e-4", "--peers", "lbfgsb", "--json", str(record)]) == 0
    (row,) = json.loads(record.read_text())["rows"]
    assert row["peers"][0]["counts"]
    assert f"{row['peers'][0]['seconds'] / row['sparsels']['seconds']:.1f}" in capsys.readouterr().out
    chart.main([str(record), str(tmp_path / "race.png")])
    assert (tmp_path / "race.png").read_bytes().startswith(b"\x89PNG")


def test_a_run_is_ended_at_its_cap(tmp_path):
    endless = partial(run_peer, name="lbfgsb", tolerance=None, optimum=-1.0)
    assert run_trial(endless, store(datasets.signal_wide(0.1), tmp_path), cap=0.1).failure == "over 0.1 s"


@pytest.mark.parametrize("start", [1e-9, 1e-5, 1e-2])
def test_the_loosest_tolerance_that_counts_is_found(start):
    def attempt(tolerance, cap):
        error = tolerance / 50
        return {"tolerance": tolerance, "error": error, "counts": error <= 1e-6, "failure": None, "seconds": 1.0}

    race = Race(SimpleNamespace(cap=10, slack=2), None)
    assert race._loosest(attempt, start, [])["tolerance"] == pytest.approx(1e-5)


def test_a_point_below_the_lower_bound_is_reported():
    reference = {"failure": None, "optimum": 1.0, "lower_bound": 1.0, "proven": True}
    judged = partial(Race(None, lambda *_: None)._entry, "signal", reference=reference, tolerance=None)
    ours = judged("sparsels", Trial(1.0, 0, 1.0, 0.0, details={"status": "optimal"}))
    peers = [judged("better", Trial(1.0, 0, 0.9, 0.0)), judged("infeasible", Trial(1.0, 0, 0.9, 0.1))]
    row = {"workload": "signal", "target": 5, "reference": reference, "sparsels": ours, "forced": [], "peers": peers}
    assert report.print_race([row]) == ["signal: FALSE BOUND: better found the objective 0.9"]


def test_the_audit_sees_a_violated_row():
    problem = datasets.monotone_fit(1e-4)
    assert audit(problem, np.arange(10.0))[1] == 0
    assert audit(problem, -np.arange(10.0))[1] > 0.1
