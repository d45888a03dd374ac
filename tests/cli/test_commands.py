import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sparsels
from sparsels.cli import options
from sparsels.cli.report import bracket
from sparsels.linalg.factors import choose
from sparsels.linalg.systems.choose import LINEAR_SOLVERS
from sparsels.methods.registry import METHODS

BLUR = "blur.mtx staircase.csv --lower 0 --upper 1"
OPTIMUM = 0.4070274


@pytest.mark.parametrize("command", ["", "solve", "bound", "batch", "verify", "explain", "demo", "info"])
def test_help_has_examples(run, command):
    code, out, _ = run(f"{command} --help")
    assert code == 0 and re.search(rf"Examples:\n +sparsels {command}", out)


def test_help_names_every_method_and_linear_solver():
    for option, names in ((options.Method, ("auto", *METHODS)), (options.LinearSolver, LINEAR_SOLVERS)):
        assert set(re.findall(r"[\w-]+", option.__metadata__[0].help)) == {*names, "or"}


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "sparsels", "solve", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert not re.findall(r"\| +(numpy|scipy|numba|rich|matplotlib|dask)$", done.stderr, re.MULTILINE)
    assert re.search(r"\| +typer$", done.stderr, re.MULTILINE)


@pytest.mark.skipif(sys.platform == "win32", reason="/dev/stdout")
def test_writing_to_redirected_standard_output_loses_nothing(run):
    Path("log").write_text("earlier\n")
    with open("log", "a") as log:
        command = [sys.executable, "-m", "sparsels", "solve", "workshop.mps", "-o", "/dev/stdout"]
        subprocess.run(command, stdout=log, check=True)
    assert re.match(r"earlier\nname,x\n.*status", Path("log").read_text(), re.DOTALL)


def test_bound_brackets_the_optimum_and_decides_a_threshold(run):
    estimate = run(f"bound {BLUR} --json -o start.npy").json
    assert 0.9 * OPTIMUM < estimate["lower"] <= OPTIMUM + 1e-7 <= estimate["upper"] + 2e-7
    judged = run(f"verify {BLUR} --solution start.npy --json").json
    assert judged["objective"] == pytest.approx(estimate["upper"])
    assert "the optimum is above 0.2" in run(f"bound {BLUR} --threshold 0.2").out
    assert run(f"bound {BLUR} --threshold 1 --json").json["exceeds"] is False
    undecided = run(f"bound {BLUR} --threshold {OPTIMUM} --max-products 6 --json")
    assert (undecided.code, undecided.json["exceeds"]) == (1, None)


@pytest.mark.parametrize("name", ["x.csv", "x.npz", "x.mat"])
def test_verify_accepts_what_solve_wrote(run, name):
    run(f"solve workshop.mps -o {name}")
    code, out, _ = run(f"verify workshop.mps --solution {name}")
    assert code == 0 and "verdict    optimal" in out


def test_verify_refuses_a_poor_point(run):
    np.savetxt("x.txt", np.full(120, 1.25))
    outcome = run(f"verify {BLUR} --solution x.txt --json")
    assert (outcome.code, outcome.json["optimal"], outcome.json["violation"]) == (1, False, 0.25)


def test_a_printed_bracket_is_rounded_outwards():
    assert bracket(2 / 3, 4 / 3).startswith("[0.6666666666666, 1.333333333334]")
    assert bracket(-np.inf, 0.5) == "[-inf, 0.5]"


def test_demo(run):
    outcome = run("demo --size 500 --json")
    expected = sparsels.solve(sparsels.datasets.signal(0.0005)).objective
    assert outcome.code == 0 and outcome.json["objective"] == pytest.approx(expected, rel=2e-6)


def test_info_says_how_to_get_cholmod(run, monkeypatch):
    assert run("info --json").json["backends"] == list(choose.available_backends())
    monkeypatch.setattr(choose, "available_backends", lambda: ("ldl",))
    assert "libsuitesparse-dev" in run("info").out
    assert run("--version").out == f"sparsels {sparsels.__version__}\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [("blur.mtx", "594 entries"), ("pigments.csv", "ochre"), ("levels.rra", "5 x 1"), ("workshop.mps", "LP to max")],
)
def test_info_describes_a_file(run, name, text):
    assert text in run(f"info {name}").out


def test_info_gives_the_fields_of_a_saved_result(run):
    assert run("solve workshop.mps -o result.npz --json").json == run("info result.npz --json").json


def test_info_takes_the_options_that_its_errors_advise(run):
    Path("years.csv").write_text("total,2020\n1.5,2\n3,4")
    assert "pass --header" in run("info years.csv").err
    assert run("info years.csv --header --json").json == {"array": "2 x 2", "columns": "total, 2020"}
    Path("spoilt.csv").write_text("a,b\nabout 1,2\n3,4\n5,6")
    assert run("info spoilt.csv").err.endswith("line 2: 'about 1' is not a number\n")


def test_control_characters_from_a_file_do_not_reach_the_terminal(run):
    Path("odd.csv").write_text("a\x1b[2Jb,c\n1.0,2\n3,4")
    assert r"a\x1b[2Jb" in run("solve odd.csv 1").out
