import csv
import gzip

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import sparsels
from sparsels import InvalidProblem
from sparsels.storage.faults import FileWarning
from tests.io.support import DATASETS, full_problem, plain

INF = np.inf
MODEL = """NAME test
ROWS
 L less
 N cost
 G more
 E up
 E down
 N spare
COLUMNS
 x cost 1 less 1e-12
 x more 2 spare 9
 y cost -2.5D+00 up 1e16
 y down 4
RHS
 rhs cost 7 less 10
 rhs more 20 up 30
 rhs down 40
RANGES
 rng less -1 more -2
 rng up 3 down -4
BOUNDS
 UP bnd x 5
ENDATA
"""


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "model.mps").write_text(text)
        return sparsels.read(tmp_path / "model.mps")

    return read_text


def test_rows_ranges_constant_and_extreme_coefficients(read):
    problem = read(MODEL)
    (rows,) = problem.constraints
    assert (problem.H, problem.c.tolist(), problem.offset, problem.maximize) == (None, [1, -2.5], -7, False)
    assert (problem.variable_names, problem.row_names) == (("x", "y"), ("less", "more", "up", "down"))
    assert rows.A.toarray().tolist() == [[1e-12, 0], [2, 0], [0, 1e16], [0, 4]]
    assert (rows.lb.tolist(), rows.ub.tolist()) == ([9, 20, 30, 36], [10, 22, 33, 40])


@pytest.mark.parametrize(
    ("records", "lower", "upper"),
    [
        ("LO bnd x -1", -1, INF),
        ("FX bnd x 2", 2, 2),
        ("FR bnd x", -INF, INF),
        ("FR x 0", -INF, INF),
        ("MI x", -INF, INF),
        ("UP x 3\n MI x", -INF, 3),
        ("PL bnd x 0", 0, INF),
        ("UP bnd x 0", 0, 0),
        ("UP bnd x -1\n LO bnd x -3", -3, -1),
        ("LO bnd x -1e30\n UP bnd x Infinity", -INF, INF),
    ],
)
def test_bounds(read, records, lower, upper):
    assert np.transpose(read(MODEL.replace("UP bnd x 5", records)).bounds).tolist() == [[lower, upper], [0, INF]]


def test_conventions_in_doubt_are_announced(read):
    with pytest.warns(FileWarning, match="'x'.*negative upper bound"):
        assert read(MODEL.replace("bnd x 5", "bnd x -5")).bounds[0][0] == -INF
    with pytest.warns(FileWarning, match="'other' is left out"):
        assert read(MODEL.replace("rhs down", "other down")).constraints[0].ub[3] == 0
    with pytest.warns(FileWarning, match="only a comment"):
        assert not read("*SENSE:Maximize\n" + MODEL).maximize


@pytest.mark.parametrize("sense", ["OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE", "objsense\nmax"])
def test_maximisation(read, sense):
    assert read(MODEL.replace("ROWS", f"{sense}\nROWS")).maximize


@pytest.mark.parametrize(
    "section",
    [
        "QUADOBJ\n x x 2\n x y 1\n y y 3",
        "QSECTION cost\n x x 2\n y x 1\n y y 3",
        "QMATRIX\n x x 2\n x y 1\n y x 1\n y y 3",
    ],
)
def test_every_spelling_of_the_hessian(read, section):
    assert read(MODEL.replace("ENDATA", f"{section}\nENDATA")).H.toarray().tolist() == [[2, 1], [1, 3]]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n ", "\n").replace("rhs", "RHS"),
        lambda text: text.replace(" ", "\t"),
        lambda text: text.replace(" rhs ", " "),
        lambda text: text.replace("y down 4", "y down 4 $ a remark\n* another\n"),
        lambda text: text.replace("ROWS", "OBJNAME cost\nROWS").replace(" N spare\n", "").replace(" L", " N spare\n L"),
    ],
)
def test_free_layouts(read, change):
    assert plain(read(change(MODEL))) == plain(read(MODEL))


def test_stars_in_a_name_or_before_a_comment(read):
    text = MODEL.replace(" y ", " **y ").replace("RHS\n", " ** a remark\n * y cost 1\nRHS\n")
    problem = read(text.replace("ENDATA", "QUADOBJ\n **y **y 2\nENDATA"))
    assert (problem.variable_names, problem.c.tolist(), problem.H[1, 1]) == (("x", "**y"), [1, -2.5], 2)


def test_variables_that_columns_does_not_list(read):
    with pytest.warns(FileWarning, match="3 variable.*'z'"):
        problem = read(MODEL.replace("ENDATA", " LO bnd z 2\n FR v 0\nQUADOBJ\n w w 4\nENDATA"))
    assert (problem.variable_names[2:], problem.bounds[0][2:].tolist()) == (("z", "v", "w"), [2, -INF, 0])
    assert problem.H.diagonal().tolist() == [0, 0, 0, 0, 4]


def test_crossed_bounds_are_infeasible(read):
    with pytest.warns(FileWarning, match="'x' has lower bound 6 above"):
        result = sparsels.solve(read("ROWS\n N c\nCOLUMNS\n x c 1\nBOUNDS\n UP b x 5\n LO b x 6\nENDATA"))
    assert (result.status, result.row_names, result.violations.tolist()) == ("infeasible", ("x.upper",), [1])


@pytest.mark.parametrize("kind", ["E", "E2"])
def test_lazy_rows_are_rows(read, kind):
    assert plain(read(MODEL.replace(" E down\n N spare", f" N spare\nLAZYCONS\n {kind} down"))) == plain(read(MODEL))


@pytest.mark.parametrize("name", ["out.mps", "out.QPS.gz", "out.mps.xz"])
def test_what_is_written_comes_back(read, tmp_path, name):
    text = MODEL.replace("ROWS", "OBJSENSE MAX\nROWS").replace("ENDATA", " MI b y\nQUADOBJ\n x x -2\n x y 0.1\nENDATA")
    problem = read(text.replace(" MI b ", " MI bnd "))
    sparsels.write(tmp_path / name, problem)
    assert plain(sparsels.read(tmp_path / name)) == plain(problem)


def test_highs_reads_what_is_written(tmp_path):
    highs = pytest.importorskip("highspy").Highs()
    rng = np.random.default_rng(0)
    bounds = [(None, None), (None, -1), (-2, -1), (0.1, 0.1), (0, None), (0, 3)]
    C = rng.random((5, 6))
    inside = C @ [1, -2, -1.5, 0.1, 1, 1]
    rows = {"A_ub": C[:2], "b_ub": [inside[0], INF], "A_eq": C[2], "b_eq": inside[2]}
    ranged = LinearConstraint(C[3:], inside[3:] - [1e9, 0.01], inside[3:] + 0.3)
    A, b, weights = rng.normal(size=(9, 6)), rng.normal(size=9), rng.random(9)
    problem = sparsels.LeastSquares(A, b, weights=weights, damp=0.5, bounds=bounds, constraints=ranged, **rows)
    sparsels.write(tmp_path / "fit.mps", problem)
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "fit.mps"))
    highs.run()
    result = sparsels.solve(problem)
    assert highs.getObjectiveValue() == pytest.approx(result.objective, rel=1e-6)
    assert highs.getSolution().col_value == pytest.approx(result.x, abs=1e-4)


def test_highs_tells_names_from_those_of_the_sets(tmp_path):
    highs = pytest.importorskip("highspy").Highs()
    names = {"variable_names": ["BOUND", "y"], "row_names": ["RHS", "RANGE"]}
    rows = LinearConstraint([[1, 1], [0, 1]], [3, 1], [9, 2])
    sparsels.write(
        tmp_path / "p.mps", sparsels.QuadraticProgram(None, [2, 1], bounds=(0.5, 7), constraints=rows, **names)
    )
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "p.mps"))
    highs.run()
    assert highs.getSolution().col_value == pytest.approx([1, 2])


def test_what_mps_cannot_hold_is_announced(tmp_path):
    with pytest.warns(FileWarning, match="'c d' to 'c_d'"):
        sparsels.write(tmp_path / "p.qps", full_problem())
    assert sparsels.read(tmp_path / "p.qps").variable_names == ("größe", "=b", "c_d")
    with pytest.warns(FileWarning, match="1e.20 or more"):
        sparsels.write(tmp_path / "p.mps", sparsels.QuadraticProgram(None, [0], bounds=(0, 1e25)))
    with pytest.raises(InvalidProblem, match="Inequalities"):
        sparsels.write(tmp_path / "p.mps", sparsels.Inequalities([[1]], [1]))


def test_fixed_columns_allow_blanks_in_names(read):
    text = (DATASETS / "workshop.mps").read_text()
    spaced = read(text.replace("tables ", "big top").replace("timber", "oak  2").replace("RHS   ", "RHS 1 "))
    assert (spaced.variable_names[0], spaced.row_names[0]) == ("big top", "oak  2")
    assert plain(spaced.constraints) == plain(read(text).constraints)


def test_gzip_and_capitals(read, tmp_path):
    (tmp_path / "MODEL.MPS.GZ").write_bytes(gzip.compress(MODEL.replace("\n", "\r\n").encode("utf-16")))
    assert plain(sparsels.read(tmp_path / "MODEL.MPS.GZ")) == plain(read(MODEL))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ENDATA\n", "", "line 22: .*cut short"),
        ("y down 4", "y dawn 4", "line 13: row 'dawn' is not declared"),
        ("y down 4", "y down 4,5", "line 13: '4,5' is not a number; write a decimal point"),
        ("y down 4", "y down nan", "line 13: 'nan' is not a number"),
        ("y down 4", "y down", "line 13: a COLUMNS record"),
        ("y down 4", "y up 4", "line 13: .*repeats the one on line 12"),
        (" E up", " E more", "line 6: row 'more' is declared twice"),
        (" y cost", " M 'MARKER' 'INTORG'\n y cost", "line 13: variable 'y' is an integer"),
        ("UP bnd x 5", "BV bnd y", "line 22: variable 'y' is binary"),
        ("UP bnd x 5", "UI bnd x 3", "line 22: variable 'x' is an integer"),
        ("ENDATA", "QUADOBJ\n x y 1\n y x 1\nENDATA", "line 25: .*one triangle"),
        ("ENDATA", "QMATRIX\n x y 1\nENDATA", "not symmetric"),
        ("ENDATA", "QCMATRIX less\n x x 1\nENDATA", "line 23: .*quadratic constraints"),
        ("ENDATA", "ENDATA\nQUADOBJ\n x x 1", "line 24: .*after ENDATA"),
        ("RANGES", "RANGE", "line 18: 'RANGE' is not a section"),
    ],
)
def test_faults_get_name_line_and_cause(read, old, new, message):
    with pytest.raises(InvalidProblem, match=rf"model\.mps.*{message}"):
        read(MODEL.replace(old, new))


@pytest.mark.parametrize("name", ["netlib/forplan", "netlib/boeing1", "netlib/e226", "infeasible/gran"])
def test_agrees_with_highs(public_data, tmp_path, name):
    highs = pytest.importorskip("highspy").Highs()
    (tmp_path / "plain.mps").write_bytes(gzip.decompress((public_data / f"{name}.mps.gz").read_bytes()))
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "plain.mps"))
    theirs, ours = highs.getLp(), sparsels.read(public_data / f"{name}.mps.gz")
    (rows,), stored = ours.constraints, theirs.a_matrix_
    assert not (sp.csc_array((stored.value_, stored.index_, stored.start_), shape=rows.A.shape) != rows.A).nnz
    assert np.array_equal([ours.c, *ours.bounds], [theirs.col_cost_, theirs.col_lower_, theirs.col_upper_])
    assert np.array_equal([rows.lb, rows.ub], [theirs.row_lower_, theirs.row_upper_])
    assert ours.offset == theirs.offset_


def test_public_qps_files_agree_with_their_matlab_twins(public_data):
    with open(public_data / "index.csv") as index:
        names = [row["file"] for row in csv.DictReader(index) if row["file"].startswith("qps/")]
    assert names
    for name in names:
        text = sparsels.read(public_data / name)
        twin = sparsels.read((public_data / name.replace("qps/", "maros/")).with_suffix(".mat"))
        x = np.linspace(1, 2, text.size)
        assert np.allclose([text.H @ x, text.c, text.bounds[1]], [twin.H @ x, twin.c, twin.bounds[1]]), name
        # The twins' converter took an upper bound of zero, like a negative one, to free the lower bound.
        assert np.allclose(*(p.bounds[0][text.bounds[1] != 0] for p in (text, twin))), name
        assert text.offset == pytest.approx(twin.offset)
        # The twins order their rows differently.
        for side in ("lb", "ub"):
            slacks = (np.sort(getattr(p.constraints[0], side) - p.constraints[0].A @ x) for p in (text, twin))
            assert np.allclose(*slacks), name
