"""Tables from other programs go in by name, and names come out again."""

import os
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sparsels

GENES = "gene,blood,liver\nTP53,1,0\nEGFR,0,1\nMYC,1,1"
LEVELS = "gene,level\nMYC,3\nTP53,1\nEGFR,2"
SPECTRA = "wavelength,blood,liver\n400,1,0\n410,0,1\n420,1,1"
X = pytest.approx({"blood": 1, "liver": 2})


@pytest.fixture
def solve(run):
    """Solve for A.csv and b.csv, or what `files` says, after writing each keyword to its own .csv."""

    def solve_texts(options="", files="A.csv b.csv", **texts):
        for name, text in {"A": GENES, "b": LEVELS, **texts}.items():
            Path(f"{name}.csv").write_text(text)
        return run(f"solve {files} {options} --json --include x")

    return solve_texts


@pytest.mark.parametrize(
    ("options", "texts"),
    [
        ("", {}),
        ("", {"A": SPECTRA, "b": "wavelength,sample\n420.0,3\n400.0,1\n4.1e2,2"}),
        ("--row-labels", {"A": SPECTRA, "b": "1\n2\n3"}),
        ("--row-labels", {"A": SPECTRA, "b": "1,2,3"}),
        ("--row-labels --A-eq E.csv --b-eq 3", {"A": SPECTRA, "b": "1\n2\n3", "E": "1,1"}),
        ("", {"A": "lab,run,blood,liver\nu,p,1,0\nu,q,0,1\nv,p,1,1", "b": "lab,run,y\nu,q,2\nu,p,1\nv,p,3"}),
        ("--header", {"b": "MYC,3\nTP53,1\nEGFR,2"}),
        ("", {"b": ",0\n0,1\n1,2\n2,3"}),
        ("", {"A": '"blood" "liver"\n"400" 1 0\n"410" 0 1\n"420" 1 1', "b": '"x"\n"420" 3\n"410" 2\n"400" 1'}),
        ("--upper u.csv", {"A": "# blood,liver\n1,0\n0,1\n1,1", "b": "2\n4\n6", "u": "liver,2\nblood,1"}),
        ("--weights w.csv", {"b": "MYC,3\nTP53,1\nEGFR,NA", "w": "EGFR,0\nMYC,1\nTP53,1"}),
        ("--weights w.csv", {"b": "gene,y\nEGFR,\nMYC,3\nTP53,1", "w": "EGFR,0\nMYC,1\nTP53,1"}),
        ("--weights w.csv", {"b": 'y\n1\n""\n3', "w": "1\n0\n1"}),
        ("--weights w.csv", {"A": "blood,liver\n1,0\n0,1\n1,1", "b": "p,1\nq,2\nr,9", "w": "r,0\np,1\nq,1"}),
    ],
)
def test_each_spelling_gives_the_same_answer_in_silence(solve, options, texts):
    outcome = solve(options, **texts)
    assert (outcome.err, outcome.json["x"]) == ("", X)


@pytest.mark.parametrize("b", ["MYC.2,3\nTP53.4,1\nEGFR.1,2", "hs_myc,3\nhs_tp53,1\nhs_egfr,2", "MYC,3\nTP53,1\nERB,2"])
def test_labels_that_nearly_agree_are_shown(solve, b):
    code, _, err = solve(b=b)
    assert code == 2
    assert "'EGFR'" in err and repr(b.splitlines()[-1].split(",")[0]) in err


def test_unrelated_labels_go_by_position_with_a_warning(solve):
    outcome = solve(b="first,1\nsecond,2\nthird,3")
    assert outcome.json["x"] == X and "paired by position" in outcome.err


def test_labels_that_count_from_different_starts_go_by_position(solve):
    outcome = solve(A="site,blood,liver\ns1,1,0\ns2,0,1\ns3,1,1", b="obs0,1\nobs1,2\nobs2,3")
    assert outcome.json["x"] == X and "paired by position" in outcome.err
    assert solve(A="site,blood,liver\ns1,1,0\ns2,0,1\ns3,1,1", b="obs3,3\nobs1,1\nobs2,2").code == 2


@pytest.mark.parametrize(("header", "x"), [("time,square\n", {"time": 1, "square": 2}), ("", [1, 2])])
def test_a_variable_stays_one_though_it_is_the_index_of_b(solve, header, x):
    outcome = solve(A=header + "1,1\n2,4\n3,9", b=",y\n1,3\n2,10\n3,21")
    assert outcome.json["x"] == pytest.approx(x) and "--row-labels" in outcome.err


def test_a_column_that_both_files_begin_with_labels_the_rows(solve):
    outcome = solve(A="t,blood,liver\n0.1,1,0\n0.2,0,1\n0.4,1,1", b="t,y\n0.4,3\n0.2,2\n0.1,1")
    assert outcome.json["x"] == X and "A.csv: column 't' is read as row labels" in outcome.err


@pytest.mark.parametrize("command", ["solve", "bound"])
@pytest.mark.parametrize(
    ("A", "options", "other"),
    [
        ("# blood,liver\n1,0\n0,1", "", ""),
        ("1,0\n0,1", "--upper other.csv", "blood,5\nliver,6"),
        ("u,1,0\nv,0,1", "--lower other.csv", "blood,0\nliver,0"),
        ("# design matrix\n1 0\n0 1", "--A-ub other.csv --b-ub 9", "# constraint matrix\n1 1"),
    ],
)
def test_x_is_a_bare_column_unless_the_first_file_has_a_header(run, command, A, options, other):
    for name, text in {"A": A, "b": "1\n2", "other": other}.items():
        Path(f"{name}.csv").write_text(text)
    assert run(f"{command} A.csv b.csv {options} -o x.csv").code == 0
    assert np.loadtxt("x.csv") == pytest.approx([1, 2])


def test_row_numbers_do_not_name_the_variables(solve):
    assert solve("--upper u.csv", A="1,0\n0,1", b="1\n3", u=",0\n0,5\n1,2").json["x"] == pytest.approx([1, 2])


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="pipes have no names here")
def test_a_right_hand_side_from_a_pipe(solve):
    source, sink = os.pipe()
    os.write(sink, LEVELS.encode())
    os.close(sink)
    with open(source):
        assert solve(files=f"A.csv /dev/fd/{source}").json["x"] == X


def test_a_gap_needs_weight_zero(solve):
    assert "b[1] is NaN" in solve("--weights 1", b="1\nNA\n3").err


def test_a_labelled_hessian(solve):
    outcome = solve("--quadratic", A=",blood,liver\nliver,1,3\nblood,2,1", b="liver,-7\nblood,-4")
    assert (outcome.err, outcome.json["x"]) == ("", X)


def test_only_the_shared_labels(solve):
    texts = {"A": GENES + "\nKRAS,5,5", "b": LEVELS + "\nBRAF,9\nALK,9", "u": "liver,9\nbone,0\nblood,9"}
    assert "--shared-labels" in solve("--upper u.csv", **texts).err
    outcome = solve("--upper u.csv --shared-labels --include residuals", **texts)
    assert outcome.json["x"] == X and list(outcome.json["residuals"]) == ["TP53", "EGFR", "MYC"]
    assert all(name in outcome.err for name in ("KRAS", "BRAF", "bone"))
    assert "share no label" in solve("--shared-labels", b="p,1\nq,2\nr,3").err


def test_columns_of_one_file(solve):
    table = "nm,liver,note,blood,400\n400,0,dim,1,1\n410,1,,0,2\n420,1,,1,3"
    outcome = solve("--include residuals", "A.csv:blood,liver A.csv:400", A=table)
    assert (outcome.err, outcome.json["x"], list(outcome.json["residuals"])) == ("", X, ["400", "410", "420"])
    assert "also an input" in solve("-o A.csv", "A.csv:blood,liver A.csv:400", A=table).err


def test_residuals_and_multipliers_by_name(solve, run):
    options = "--A-ub C.csv --b-ub 1 --lower 0.5 --include residuals --include multipliers"
    found = solve(options, C=",liver,blood\ntotal,1,1").json
    assert found["x"] == pytest.approx({"blood": 0.5, "liver": 0.5})
    assert found["residuals"] == pytest.approx({"TP53": -0.5, "EGFR": -1.5, "MYC": -2})
    bounds, total = found["multipliers"]["bounds"], found["multipliers"]["ub"]["total"]
    assert [bounds["blood"] + total, bounds["liver"] + total] == pytest.approx([2.5, 3.5])
    assert "EGFR  -1.5" in run(f"solve A.csv b.csv {options}").out


@pytest.mark.parametrize("command", ["solve", "bound"])
def test_x_on_standard_output(solve, run, command):
    solve()
    outcome = run(f"{command} A.csv b.csv --lower 0 --upper 0.5 -o -")
    assert outcome.out == "name,x\nblood,0.5\nliver,0.5\n"
    assert "bracket" in outcome.err and not Path("-").exists()
    assert run(f"{command} A.csv b.csv --lower 0 --upper 0.5 -o - --json").json["x"] == {"blood": 0.5, "liver": 0.5}


@pytest.fixture
def workbook(run):
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"about": ["a mixture"]}).to_excel(book, sheet_name="Notes", index=False)
        days = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-03"])
        pd.DataFrame({"blood": [1, 0, 1], "liver": [0, 1.0, 1]}, days).to_excel(
            book, sheet_name="A", startrow=2, startcol=1
        )
        pd.DataFrame({"level": [3, 2, 1]}, days[::-1]).to_excel(book, sheet_name="b")
        pd.Series({"liver": 2, "blood": 1}, name="most").to_excel(book, sheet_name="ub")


@pytest.mark.parametrize(
    "files", ["book.xlsx", "book.xlsx book.xlsx", "book.xlsx:a:blood,liver book.xlsx:b:level", "book.xlsx b.csv"]
)
def test_a_workbook(solve, workbook, files):
    outcome = solve(files=files, b="2024-01-02,2\n2024-01-03,3\n2024-01-01,1")
    assert (outcome.err, outcome.json["x"]) == ("", X)


def test_the_faults_of_a_workbook(solve, workbook, monkeypatch):
    assert "sheets A, b, ub, but none called weights" in solve("--weights book.xlsx", "book.xlsx").err
    book = openpyxl.load_workbook("book.xlsx")
    for value, cause in (("#DIV/0!", "line 3: sheet 'b': column 2: '#DIV/0!'"), ("=1+1", "b!B3 has no stored value")):
        book["b"]["B3"] = value
        book.save("book.xlsx")
        assert cause in solve(files="book.xlsx").err
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(sparsels.InvalidProblem, match=r"sparsels\[excel\]"):
        sparsels.read("book.xlsx")


def test_a_header_as_numpy_writes_it(solve):
    np.savetxt("A.txt", [[1, 0], [0, 1], [1, 1]], header="blood liver")
    assert solve("--upper u.csv", "A.txt 9", u="liver,2\nblood,1").json["x"] == X
