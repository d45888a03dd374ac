import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy.optimize import lsq_linear

import sparsels

BLUR = "blur.mtx staircase.csv --lower 0 --upper 1"


@pytest.fixture
def files(run):
    """Small named tables: the nearest point to (2, -1)."""
    texts = {
        "I.csv": ",u,v\nfirst,1,0\nsecond,0,1",
        "b.csv": "second,-1\nfirst,2",
        "sum.csv": ",u,v\ncap,1,1",
        "v_only.csv": "v,u\n1,0",
        "limits.csv": "name,limit\nV,0.5\nU,-inf",
        "stranger.csv": "u,1\nw,2",
        "w.txt": "3 1",
    }
    for name, text in texts.items():
        Path(name).write_text(text)


def test_solution_summary_and_figure(run):
    code, out, err = run(f"solve {BLUR} -o x.csv --plot fit.png")
    A, b, x = scipy.io.mmread("blur.mtx").toarray(), np.loadtxt("staircase.csv"), np.loadtxt("x.csv")
    assert (code, err) == (0, "")
    assert np.sum((A @ x - b) ** 2) / 2 == pytest.approx(lsq_linear(A, b, (0, 1), method="bvls").cost)
    assert f"{np.sum(x == 0)} at lower, {np.sum(x == 1)} at upper" in out
    assert {"status", "objective", "bracket", "method", "time"} <= {line.split()[0] for line in out.splitlines()}
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "x"),
    [
        ("", [2, -1]),
        ("--lower -0.5 --upper 1", [1, -0.5]),
        ("--lower limits.csv", [2, 0.5]),
        ("--damp 1 --weights w.txt", [1.5, -0.5]),
        ("--A-ub sum.csv --b-ub 0", [1.5, -1.5]),
        ("--a-eq v_only.csv --b-eq 4", [2, 4]),
        ("--constraints sum.csv --row-lower 3 --row-upper 9", [3, 0]),
        ("--quadratic", [-2, 1]),
        ("--inequalities --lower 3", [3, 3]),
        ("--method gradient --tol 1e-12 --threads 1", [2, -1]),
    ],
)
def test_options_and_names(run, files, options, x):
    assert run(f"solve I.csv b.csv {options} -o x.csv").code == 0
    header, *rows = (line.split(",") for line in Path("x.csv").read_text().splitlines())
    assert (header, [row[0] for row in rows]) == (["name", "x"], ["u", "v"])
    assert [float(row[1]) for row in rows] == pytest.approx(x, abs=1e-5)


def test_options_lie_over_a_whole_problem(run):
    assert run("solve levels.rra --upper 2 -o x.npy").code == 0
    assert np.load("x.npy").max() == 2


def test_json_is_strict_and_matches_the_saved_result(run, files):
    outcome = run("solve I.csv b.csv --lower 1 --A-ub sum.csv --b-ub 0 --json -o r.npz")
    result = sparsels.Result.load("r.npz")
    assert (outcome.code, outcome.json["status"], outcome.json["upper_bound"]) == (1, "infeasible", None)
    scalars = {name: value for name, value in vars(result).items() if isinstance(value, str | int | float)}
    assert outcome.json == {"success": False} | {k: None if v == np.inf else v for k, v in scalars.items()}


def test_rows_in_conflict_are_named(run, files):
    assert "cap  2 too high" in run("solve I.csv b.csv --lower 1 --A-ub sum.csv --b-ub 0").out
    assert "A_eq[0]  3 too low" in run("solve I.csv b.csv --upper 1 --A-eq v_only.csv --b-eq 4").out
    out = run("solve timetable.csv timetable_limits.csv --inequalities").out
    assert "4 rows of 5" in out and "cure for 7 days" in out and "pour by day 5" not in out
    assert "conflict" not in run("solve timetable.csv 1 --inequalities").out


def test_a_limit_still_writes_the_best_point_and_it_restarts(run):
    outcome = run(f"solve {BLUR} --max-iter 1 --method gradient -o x.npy --json")
    assert (outcome.code, outcome.json["status"]) == (1, "iteration_limit")
    assert 0 <= np.load("x.npy").min() <= np.load("x.npy").max() <= 1
    assert run(f"solve {BLUR} --x0 x.npy -o x.npy").code == 0


def test_ctrl_c_still_writes_the_best_point(run, monkeypatch):
    def press(state):
        if state.iteration == 2:
            raise KeyboardInterrupt

    solve = sparsels.solve
    monkeypatch.setattr(sparsels, "solve", lambda problem, **keywords: solve(problem, callback=press, **keywords))
    outcome = run(f"solve {BLUR} -o x.csv --json")
    residual = scipy.io.mmread("blur.mtx") @ np.loadtxt("x.csv") - np.loadtxt("staircase.csv")
    assert (outcome.code, outcome.json["status"]) == (1, "stopped")
    assert outcome.json["objective"] == pytest.approx(residual @ residual / 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.mtx b.csv", "absent.mtx: "),
        ("papers b.csv", "papers: "),
        ("blur.mtx", "right-hand side"),
        ("blur.mtx b.csv", "b.csv: it holds 2 numbers, but b needs 120"),
        ("I.csv I.csv --inequalities", "2 x 2 array"),
        ("workshop.mps b.csv", "whole QuadraticProgram"),
        ("I.csv b.csv --lower 0,5", "decimal point"),
        ("I.csv b.csv --lower nan", "NaN"),
        ("I.csv b.csv --lower 2 --upper 1", "above"),
        ("I.csv b.csv --lower stranger.csv", "stranger.csv: it has no entry named 'v'"),
        ("I.csv b.csv --b-ub 1", "--A-ub and --b-ub go together"),
        ("I.csv b.csv --maximize", "--maximize does not apply"),
        ("workshop.mps --damp 1", "--damp does not apply"),
        ("workshop.mps --A-eq sum.csv --b-eq 1", "rows of its own"),
        ("I.csv b.csv --method simplex", "'newton'"),
        ("I.csv b.csv --tol many", "--tol"),
        ("I.csv b.csv --encoding martian", "not a known encoding"),
    ],
)
def test_bad_input_exits_with_two_and_a_cause(run, files, arguments, message):
    code, out, err = run(f"solve {arguments} --json")
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.parametrize("output", ["-o absent/x.csv", "-o papers", "-o x.xlsx", "-o staircase.csv", "--plot fit.doc"])
def test_a_bad_output_is_refused_before_the_solve(run, monkeypatch, output):
    monkeypatch.setattr(sparsels, "solve", lambda *_, **__: pytest.fail("the solve began"))
    before = sorted(os.listdir())
    code, _, err = run(f"solve {BLUR} {output}")
    assert (code, sorted(os.listdir())) == (2, before)
    assert output.split()[1] in err


def test_warnings_go_to_standard_error(run):
    Path("old.csv").write_bytes("größe,b\n1.0,0\n0,1".encode("cp1252"))
    outcome = run("solve old.csv 1 --json")
    assert outcome.json["success"] and outcome.err.startswith("sparsels: warning: old.csv is not UTF-8")


@pytest.mark.parametrize(
    ("names", "objective"),
    [
        ("illc1033.rra", 1881016.678377),
        ("illc1033.mtx illc1033_rhs1.mtx", 1881016.678377),
        ("well1850.mtx well1850_rhs1.mtx", 1358246.839406),
    ],
)
def test_public_least_squares(run, public_data, monkeypatch, names, objective):
    monkeypatch.chdir(public_data / "lsq")
    assert run(f"solve {names} --lower 0 --json").json["objective"] == pytest.approx(objective, rel=1e-8)
