import bz2
import gzip
import io
import lzma
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import sparsels
from sparsels import InvalidProblem
from sparsels.errors import TooLarge
from sparsels.io.formats import read_table
from sparsels.storage.faults import FileWarning
from tests.io.support import DATASETS, dense, plain

GENERAL = np.array([[1.5, 0, -2], [0, 0, 1e-30], [4, 5, 0]])
MATRICES = {"general": GENERAL, "symmetric": GENERAL + GENERAL.T, "skew-symmetric": GENERAL - GENERAL.T}
BANNER = "%%MatrixMarket matrix coordinate real general\n"
LEVELS = (DATASETS / "levels.rra").read_text()


def matrix_in(path, content=None):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return dense(read_table(str(path), "A").values).tolist()


@pytest.mark.parametrize("symmetry", MATRICES)
@pytest.mark.parametrize("storage", [sp.coo_array, np.array])
@pytest.mark.parametrize("dtype", [float, int])
def test_matrix_market_as_scipy_writes_it(tmp_path, symmetry, storage, dtype):
    matrix = MATRICES[symmetry].astype(dtype)
    scipy.io.mmwrite(tmp_path / "A.mtx", storage(matrix), symmetry=symmetry)
    assert matrix_in(tmp_path / "A.mtx") == matrix.tolist()


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_matrix_market_as_people_write_it(tmp_path, compress):
    text = "\ufeff" + BANNER.upper() + "% é\r\n\r\n2 2 3\r\n1 1 1.5D+03\r\n\r\n2\t2\t+1\r\n2 2 2"
    assert matrix_in(tmp_path / "A.MTX.GZ", compress(text.encode())) == [[1500, 0], [0, 3]]


def test_matrix_market_patterns_and_empty_matrices(tmp_path):
    assert matrix_in(tmp_path / "A.mtx", BANNER.replace("real", "pattern") + "1 2 1\n1 2\n") == [[0, 1]]
    assert matrix_in(tmp_path / "A.mtx", BANNER + "1 2 0\n") == [[0, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 2 1\n1 1 1\n", "line 1: expected a banner"),
        (BANNER.replace("real", "complex") + "1 1 1\n1 1 1 1", "line 1: .*complex"),
        (BANNER + "2 -2 1\n", "line 2: the number of columns"),
        (BANNER + "2 2 2\n1 1 1\n", "line 3: .*1 of the 2 entries"),
        (BANNER + "2 2 1\n1 1 1\n% note\n2 2 1\n", "line 5: there are more entries"),
        (BANNER + "2 2 2\n1 1 1\n2 2", "line 4: an entry has 3"),
        (BANNER + "1 1 6\n" + "1 1 1.50000e-03\n" * 5 + "1 1 1.500", "line 8: .*cut short"),
        (BANNER + "2 2 1\n1 1 1,5\n", "line 3: '1,5' is not a number"),
        (BANNER + "2 2 1\n1 1 1.2.3\n", "line 3: '1.2.3' is not a number"),
        (BANNER + "2 2 1\n1 1 -.\n", "line 3: '-.' is not a number"),
        (BANNER + "2 2 2\n1 1 \n2 2 1\n", "line 3: an entry has 3"),
        (BANNER + "2 2 1\n1 1 1 0\n", "line 3: an entry has 3"),
        (BANNER + "2 2 1\n1 1 1\n2 2 1\n", "line 4: there are more entries"),
        (BANNER + "2 2 1\n0 1 1\n", "line 3: row 0 is not"),
        (BANNER + "2 2 1\n1 1.5 1\n", "line 3: column 1.5 is not"),
        (BANNER.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "one triangle"),
    ],
)
def test_matrix_market_faults(tmp_path, text, message):
    with pytest.raises(InvalidProblem, match=rf"A\.mtx.*{message}"):
        matrix_in(tmp_path / "A.mtx", text)


@pytest.mark.parametrize(
    "text",
    [
        BANNER + "2 2 9999999999999\n1 1 1\n",
        BANNER + "9999999999999 2 1\n1 1 1\n",
        BANNER.replace("coordinate", "array") + "9999999 9999999\n1\n",
        LEVELS.replace("             8 ", " 9999999999999 "),
    ],
)
def test_a_header_beyond_memory_is_refused_with_the_limit(tmp_path, text):
    with pytest.raises(TooLarge, match=r"GB of memory, but only .* GB"):
        matrix_in(tmp_path / "A.txt", text)


def test_harwell_boeing_with_its_right_hand_side(tmp_path):
    for text in (LEVELS, LEVELS.replace("D+00", "D 00").replace("0D-01", "0-001")):
        (tmp_path / "levels").write_text(text)
        problem = sparsels.read(tmp_path / "levels")
        assert problem.A.toarray().tolist() == [[1, 0, 0], [-1, 1, 0], [0, -1, 1], [0, 0, 1], [-1, 0, 1]]
        assert problem.b.tolist() == [1.25, 2.1, -0.85, 2.54, 1.27]


def test_harwell_boeing_as_scipy_writes_it(tmp_path):
    scipy.io.hb_write(tmp_path / "A.rua", sp.csc_array(GENERAL))
    assert matrix_in(tmp_path / "A.rua") == GENERAL.tolist()
    with pytest.raises(InvalidProblem, match="second file"):
        sparsels.read(tmp_path / "A.rua")


def test_a_symmetric_rutherford_boeing_pattern_with_touching_fields(tmp_path):
    assert matrix_in(tmp_path / "A.rb", "title\n 2 1 1 0\npsa 2 2 2 0\n(3I1) (2I1)\n133\n12\n") == [[1, 1], [1, 0]]


def test_the_public_harwell_boeing_file_equals_its_matrix_market_twin(public_data):
    problem = sparsels.read(public_data / "lsq/illc1033.rra")
    assert np.allclose(problem.A.toarray(), scipy.io.mmread(public_data / "lsq/illc1033.mtx").toarray(), atol=1e-9)
    assert np.allclose(problem.b, scipy.io.mmread(public_data / "lsq/illc1033_rhs1.mtx").ravel())


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_scipy_npz(tmp_path, layout):
    sp.save_npz(tmp_path / "A.npz", sp.coo_array(GENERAL).asformat(layout))
    assert matrix_in(tmp_path / "A.npz") == GENERAL.tolist()


def test_npy_and_its_faults(tmp_path):
    np.save(tmp_path / "A.npy", np.asfortranarray(GENERAL, ">f8"))
    assert matrix_in(tmp_path / "A.npy") == GENERAL.tolist()
    np.save(tmp_path / "A.npy", np.array([{}]))
    with pytest.raises(InvalidProblem, match="pickled"):
        matrix_in(tmp_path / "A.npy")
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)})
    with pytest.raises(InvalidProblem, match="header claims"):
        matrix_in(tmp_path / "A.npy", header.getvalue())


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_matlab_variables(tmp_path, options):
    variables = {"A": sp.csc_array(GENERAL), "b": np.uint8([1, 2, 255]), "lb": 0.0, "ub": np.empty((0, 0))}
    scipy.io.savemat(tmp_path / "p.mat", {**variables, "Aeq": np.ones((1, 3)), "beq": 1.0, "note": "text"}, **options)
    problem = sparsels.read(tmp_path / "p.mat")
    assert (problem.A.toarray().tolist(), problem.b.tolist()) == (GENERAL.tolist(), [1, 2, 255])
    assert (problem.bounds[0].tolist(), problem.b_eq.tolist()) == ([0, 0, 0], [1])
    assert read_table(f"{tmp_path / 'p.mat'}:Aeq", "A").values.tolist() == [[1, 1, 1]]
    with pytest.raises(InvalidProblem, match=r"holds A, b.*but no weights"):
        read_table(str(tmp_path / "p.mat"), "weights")


def test_the_collection_struct_as_least_squares_and_as_an_lp(tmp_path):
    struct = {"name": "x/y", "A": sp.csc_array(GENERAL), "b": np.ones((3, 1))}
    scipy.io.savemat(tmp_path / "p.mat", {"Problem": struct})
    assert sparsels.read(tmp_path / "p.mat").A.toarray().tolist() == GENERAL.tolist()
    aux = {"c": [1, 2, 3], "lo": np.zeros(3), "hi": [1, 1e308, np.inf], "z0": 4}
    scipy.io.savemat(tmp_path / "p.mat", {"Problem": {**struct, "aux": aux}})
    lp = sparsels.read(tmp_path / "p.mat")
    assert (lp.c.tolist(), lp.offset, lp.bounds[1].tolist()) == ([1, 2, 3], 4, [1, np.inf, np.inf])


def test_the_two_sided_layout_gives_bounds(tmp_path):
    rows = {"A": [[1, 1], [1, 0], [0, 1]], "l": [1, 0, -1e20], "u": [1e20, 2, 3]}
    scipy.io.savemat(tmp_path / "p.mat", {"P": sp.eye_array(2).tocsc(), "q": np.int8([1, -1]), "r": 5, **rows})
    problem = sparsels.read(tmp_path / "p.mat")
    assert np.array(problem.bounds).tolist() == [[0, -np.inf], [2, 3]]
    assert (problem.offset, problem.constraints[0].lb.tolist(), problem.constraints[0].ub[0]) == (5, [1], np.inf)


def test_arrays_are_not_dropped_or_given_a_meaning_in_silence(tmp_path):
    np.savez(tmp_path / "p.npz", A=GENERAL, b=np.ones(3), w=np.ones(3))
    with pytest.warns(FileWarning, match="w left out"):
        sparsels.read(tmp_path / "p.npz")
    np.savez(tmp_path / "p.npz", H=np.eye(3), c=np.ones(3), A=GENERAL, b=np.ones(3))
    with pytest.raises(InvalidProblem, match="may be constraints"):
        sparsels.read(tmp_path / "p.npz")


@pytest.mark.parametrize(
    ("arrays", "x"),
    [
        ({"c": [1, -1], "lb": [0, 0], "ub": [2, 2], "f": -2}, [0, 2]),
        ({"H": np.eye(2), "c": [1, -1], "C": np.eye(2), "d": [7, 7]}, [-1, 1]),
        ({"A": [[1, 0], [0, 1], [1, 1]], "b": [1, 2, 3], "R": np.eye(2), "s": [3, 1]}, [1, 2]),
    ],
)
def test_the_rest_of_a_workspace_does_not_displace_the_problem(tmp_path, arrays, x):
    np.savez(tmp_path / "p.npz", **arrays)
    with pytest.warns(FileWarning, match="left out"):
        assert sparsels.solve(sparsels.read(tmp_path / "p.npz")).x == pytest.approx(x)


def test_integer_variables_are_not_relaxed_unasked(tmp_path):
    scipy.io.savemat(tmp_path / "p.mat", {"f": [1, 1], "lb": [0.5, 0.5], "intcon": [1]})
    with pytest.raises(InvalidProblem, match="integer variables"):
        sparsels.read(tmp_path / "p.mat")


def test_a_last_field_padded_with_blanks_and_a_sparse_right_hand_side(tmp_path):
    head = "title\n 6 1 1 1 3\nRRA 3 1 2 0\n(16I5) (16I5) (2D10.3) (2D10.3)\nMNN 1 2\n    1    3\n    1    3\n"
    text = head + " 1.500D 00-2.0      \n    1    3\n    2    3\n-1.000D+00-4.0      "
    for content in (text, text + "\n", text.replace("      ", "") + "\n"):
        (tmp_path / "p.rra").write_text(content)
        problem = sparsels.read(tmp_path / "p.rra")
        assert (problem.A.toarray().tolist(), problem.b.tolist()) == ([[1.5], [0], [-2]], [0, -1, -4])


# Each is the nearest point to (3, 1) with x0 <= 1 and x0 + x1 = 1, or an LP with the same answer.
MATLAB_ROWS = {"A": [[1.0, 0]], "b": 1.0, "Aeq": [[1.0, 1]], "beq": 1.0, "lb": np.empty((0, 0))}
PYTHON_ROWS = {"G": [[1.0, 0]], "h": [1.0], "A": [1.0, 1], "b": [1.0], "lb": None}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "arrays"),
    [
        ("p.mat", {"C": np.eye(2), "d": [3, 1], **MATLAB_ROWS}),
        ("p.mat", {"H": np.eye(2), "f": [-3, -1], **MATLAB_ROWS}),
        ("p.mat", {"f": [-3, -1], **MATLAB_ROWS}),
        ("p.mat", {"problem": {"f": [-3, -1], "Aineq": [1, 0], "bineq": 1, "Aeq": [1, 1], "beq": 1, "solver": "lp"}}),
        ("p.npz", {"P": np.eye(2), "q": [-3, -1], **PYTHON_ROWS}),
        ("p.npz", {"R": np.eye(2), "s": [3, 1], **PYTHON_ROWS}),
        ("p.npz", {"c": [-3, -1], **PYTHON_ROWS}),
        ("p.npz", {"P": np.eye(2), "q": [-1, 0], "A": [[1, 1]], "b": [1]}),
    ],
)
def test_the_names_of_other_solvers(tmp_path, name, arrays):
    scipy.io.savemat(tmp_path / name, arrays) if name == "p.mat" else np.savez(tmp_path / name, **arrays)
    assert sparsels.solve(sparsels.read(tmp_path / name)).x == pytest.approx([1, 0], abs=1e-7)


def save_as_v73(path, variables):
    """As MATLAB lays them out: a header of its own, and arrays in column order."""

    def store(group, name, value):
        if isinstance(value, dict):
            item = group.create_group(name)
            for field in value.items():
                store(item, *field)
        elif sp.issparse(value):
            item, value = group.create_group(name), value.tocsc()
            item.attrs["MATLAB_sparse"], item["jc"] = np.uint64(value.shape[0]), value.indptr.astype(np.uint64)
            if value.nnz:
                item["data"], item["ir"] = value.data, value.indices.astype(np.uint64)
        elif isinstance(value, str):
            item = group.create_dataset(name, data=np.uint16([list(value.encode())]).T)
        elif not np.size(value):
            item = group.create_dataset(name, data=np.uint64([0, 0]))
            item.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            item = group.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")
        item.attrs["MATLAB_class"] = np.bytes_({dict: "struct", str: "char"}.get(type(value), "double"))

    with h5py.File(path, "w", userblock_size=512) as file:
        for variable in variables.items():
            store(file, *variable)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def test_matlab_v73_equals_v7(tmp_path):
    variables = {"C": sp.csc_array(GENERAL[:2]), "d": [[1.0], [2]], "A": GENERAL[1:], "b": [1.0, 2], "ub": []}
    variables |= {"Aeq": sp.csc_array((1, 3)), "beq": 0.0, "note": "text"}
    for content in (variables, {"problem": variables}):
        save_as_v73(tmp_path / "new.mat", content)
        scipy.io.savemat(tmp_path / "old.mat", content)
        assert plain(sparsels.read(tmp_path / "new.mat")) == plain(sparsels.read(tmp_path / "old.mat"))
    with pytest.raises(InvalidProblem, match=r"cut\.mat.*cut short"):
        matrix_in(tmp_path / "cut.mat", (tmp_path / "new.mat").read_bytes()[:2000])


def test_a_file_that_matlab_itself_wrote_as_hdf5():
    path = Path(scipy.io.__file__).parent / "matlab/tests/data/testhdf5_7.4_GLNX86.mat"
    if not path.exists():
        pytest.skip("SciPy is installed without its tests")
    assert matrix_in(path) == [pytest.approx(np.arange(9) * np.pi / 4)]


def test_a_missing_library_names_its_extra(tmp_path, monkeypatch):
    save_as_v73(tmp_path / "A.mat", {"A": GENERAL})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InvalidProblem, match=r"A\.mat.*sparsels\[matlab\]"):
        matrix_in(tmp_path / "A.mat")
