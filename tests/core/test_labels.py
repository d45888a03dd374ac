"""Data as users hold it in Python: labels, masks, gaps and the spellings of bounds."""

import pickle
import subprocess
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import xarray as xr
from scipy.optimize import LinearConstraint

from sparsels import (
    Inequalities,
    InvalidProblem,
    LeastSquares,
    QuadraticProgram,
    compat,
    ldp,
    lp,
    lsq,
    qp,
    solve,
    solve_along,
    solve_many,
    synthesize,
)
from sparsels.errors import DataWarning
from sparsels.problems import RowLimits
from sparsels.problems.later_inputs import as_point, bounds_for, in_problem_order
from tests.io.support import plain

pytestmark = pytest.mark.filterwarnings("error::sparsels.errors.DataWarning")

INF = np.inf
A = pd.DataFrame([[1.0, 0], [0, 1], [1, 2]], index=list("pqr"), columns=list("uv"))
B = pd.Series([2.0, -1, 5], index=A.index)
H = pd.DataFrame(np.diag([1.0, 2, 4]), index=list("abc"), columns=list("abc"))
MASKED = np.ma.masked_equal([2.0, -9999, 1], -9999)


@pytest.mark.parametrize("hessian", [H, H.loc[list("cab")], H.loc[list("cab")].set_axis(list("CAB"))])
def test_a_labelled_program(hessian):
    x = qp(hessian, -pd.Series({"c": 4, "a": 1, "b": 2})).to_pandas()
    assert list(x.index) == list("abc")
    assert x.to_numpy() == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("seed", range(5))
def test_no_order_of_any_input_changes_the_problem(seed):
    rng = np.random.default_rng(seed)

    def table(rows, columns=None):
        values = rng.random((len(rows), len(columns or "x")))
        return pd.DataFrame(values, list(rows), list(columns)) if columns else pd.Series(values[:, 0], list(rows))

    def shuffled(value, rows=True):
        value = value.sample(frac=1, random_state=rng) if rows else value
        return value.sample(frac=1, axis=1, random_state=rng) if value.ndim == 2 else value

    given = {"A": table("abcde", "wxyz"), "b": table("abcde"), "weights": table("abcde")}
    given |= {"A_ub": table("fgh", "wxyz"), "b_ub": table("fgh"), "A_eq": table("ij", "wxyz"), "b_eq": table("ij")}
    lb, ub, C, top = table("wxyz"), 1 + table("wxyz"), table("kl", "wxyz"), table("kl")
    mixed = {name: value if name == "A" else shuffled(value, rows=value.ndim == 1) for name, value in given.items()}
    found = LeastSquares(
        **mixed, bounds=(shuffled(lb), shuffled(ub)), constraints=RowLimits(shuffled(C, False), 0, shuffled(top))
    )
    wanted = LeastSquares(
        **{name: value.to_numpy() for name, value in given.items()},
        bounds=(lb.to_numpy(), ub.to_numpy()),
        constraints=LinearConstraint(C.to_numpy(), 0, top.to_numpy()),
        variable_names="wxyz",
        row_names="fghijkl",
    )
    assert plain(found) == plain(wanted)


def test_labels_in_all_but_the_matrix():
    problem = LeastSquares(A.to_numpy(), B, weights=pd.Series({"r": 3, "p": 1, "q": 2}))
    assert problem.weights.tolist() == [1, 2, 3]
    result = lp(pd.Series({"u": 1, "v": -1}), bounds=(pd.Series({"v": 0, "u": 2}), pd.Series({"v": 5, "u": 3})))
    assert result.to_pandas().to_dict() == {"u": 2, "v": 5}


def test_given_names_set_the_order_or_rename():
    assert LeastSquares(A, B, variable_names="vu").A.tolist() == A[["v", "u"]].to_numpy().tolist()
    renamed = LeastSquares(A, B, variable_names="st", bounds=(pd.Series({"v": 2, "u": 1}), None))
    assert (renamed.variable_names, renamed.bounds[0].tolist()) == (("s", "t"), [1, 2])


def test_rows_are_named_through_the_blocks():
    assert Inequalities(A, B[::-1], A_eq=[1, 1], b_eq=1).row_names == ("p", "q", "r", "A_eq[0]")


def test_a_default_index_is_no_label():
    assert LeastSquares(A, B[::-1].reset_index(drop=True)).b.tolist() == [5, -1, 2]
    assert LeastSquares(A.reset_index(drop=True), pd.Series([1, 2, 3], [2, 0, 1])).b.tolist() == [1, 2, 3]
    assert LeastSquares(pd.DataFrame(np.eye(2)), [1, 2]).variable_names is None


@pytest.mark.parametrize("labels", [["r.2", "p.4", "q.1"], ["q", "p", "other"], ["q", "p", "p"]])
def test_any_other_mismatch_goes_by_position_with_a_warning(labels):
    with pytest.warns(DataWarning, match="b: it has no entry named.*A.*by position") as caught:
        assert LeastSquares(A, pd.Series([1, 2, 3], labels)).b.tolist() == [1, 2, 3]
    assert caught[0].filename == __file__


def test_a_missing_label_is_named():
    with pytest.raises(InvalidProblem, match=r"b: it has no entry named 'q'.*2 entries, but needs 3"):
        LeastSquares(A, B.drop("q"))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ([400, 410], [410.0, 400.0]),
        (["400", "410.5"], [410.5, 400]),
        (np.float32([400.1, 410.1]), [410.1, 400.1]),
        ([0.1 + 0.2, 1], [1, 0.3]),
        (["007", "7"], ["7", "007"]),
        (pd.to_datetime(["2024-01-01", "2024-02-01"]), ["2024-02-01", "2024-01-01"]),
        (pd.MultiIndex.from_tuples([("a", 1), ("a", 2)]), pd.MultiIndex.from_tuples([("a", 2), ("a", 1)])),
    ],
)
def test_labels_match_by_value(first, second):
    assert LeastSquares(pd.DataFrame(np.eye(2), first), pd.Series([2, 1], second)).b.tolist() == [1, 2]


@pytest.mark.parametrize(
    "columns",
    [
        pd.Index([2023, 2022], name="year"),
        pd.to_datetime(["2024-01-01", "2024-02-01"]),
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2)], names=["site", "depth"]),
    ],
)
def test_names_come_out_as_they_went_in(columns):
    table = A.set_axis(columns, axis=1)
    x = pickle.loads(pickle.dumps(lsq(table, table @ [1, 2]))).to_pandas()
    pd.testing.assert_series_equal(x, pd.Series([1.0, 2], columns, name="x"))


def test_other_containers():
    cube = xr.DataArray(B.to_numpy()[::-1], {"x": list("rqp")})
    assert LeastSquares(A, cube).b.tolist() == B.tolist()
    assert LeastSquares(A.astype({"u": "Int64"}), B[::-1].to_frame()).b.tolist() == B.tolist()
    thin = LeastSquares(A.astype(pd.SparseDtype(float, 0)), B, variable_names="vu").A
    assert sp.issparse(thin) and thin.toarray().tolist() == [[0, 1], [1, 0], [2, 1]]
    with pytest.raises(InvalidProblem, match="column 'note' is not numeric"):
        LeastSquares(A.assign(note="text"), B)
    with pytest.raises(InvalidProblem, match=r"b\[1\] is NaN"):
        LeastSquares(A, pd.Series([1, pd.NA, 2]))


def test_labels_that_look_like_attributes():
    problem = LeastSquares(A.set_axis(["matvec", "x"], axis=1), B)
    start = pd.Series({"x": 2, "matvec": 1})
    assert as_point("x0", start, problem).tolist() == [1, 2]
    assert solve(problem, x0=start).x == pytest.approx(np.linalg.lstsq(A, B)[0])


def test_the_shortest_point_by_name():
    result = ldp(A, pd.Series({"r": 0, "q": 2, "p": 1}), bounds=(pd.Series({"v": 0, "u": 3}), None))
    assert (result.to_pandas().to_dict(), result.row_names) == (pytest.approx({"u": 3, "v": 2}), ("p", "q", "r"))


@pytest.mark.parametrize("wrap", [lambda bands: da.from_array(bands, 2), list])
def test_a_masked_column_of_many_fails_alone(wrap):
    assert list(solve_many(A.to_numpy(), wrap(np.ma.column_stack([B, MASKED]))).status) == ["optimal", "failed"]


def test_later_inputs_follow_the_problem():
    problem = pickle.loads(pickle.dumps(LeastSquares(A, B, weights=[1, 0, 1])))
    assert in_problem_order("b", pd.Series({"r": 3, "q": np.nan, "p": 1}), problem).tolist() == [1, 0, 3]
    assert bounds_for((pd.Series({"v": 2, "u": 1}), None), problem)[0].tolist() == [1, 2]
    assert as_point("x0", lsq(A[["v", "u"]], A @ [1, 2]), problem) == pytest.approx([1, 2])


@pytest.mark.parametrize(
    "bounds", [[[0, None], [0, None]], ((0, 1), (0, 1)), ([0, 1], [0, 1]), np.array([[0, 1], [2, 3]])]
)
def test_two_pairs_for_two_variables_keep_their_reading_with_a_warning(bounds):
    with pytest.warns(DataWarning, match=r"as \(lb, ub\) it means 0 <= x\[0\] <= [02].*pair for each variable"):
        problem = LeastSquares(np.eye(2), [5, 5], bounds=bounds)
    assert problem.bounds[1][0] == bounds[1][0]


@pytest.mark.parametrize(
    ("bounds", "lb", "ub"),
    [
        ([(0, 1), (2, 3), (0, None)], [0, 2, 0], [1, 3, INF]),
        (np.array([[0, 1], [2, 3], [-INF, 4]]), [0, 2, -INF], [1, 3, 4]),
        ([(0, None)], [0, 0, 0], [INF] * 3),
        ([(0, 1)], [0], [1]),
        ([(2, 3), (0, 1)], [2, 0], [3, 1]),
        (([0, 1], [2, 3]), [0, 1], [2, 3]),
        ([[0, 0], [1, 1]], [0, 0], [1, 1]),
        ((np.array([0, 1]), np.array([0, 1])), [0, 1], [0, 1]),
        (pd.DataFrame({"low": {"b": 2, "a": 0}, "high": {"b": 3, "a": 1}}), [0, 2], [1, 3]),
        (pd.DataFrame({"b": [2, 3], "a": [0, 1]}), [0, 2], [1, 3]),
        (pd.DataFrame({"ub": {"b": 3, "a": 1}, "lb": {"b": 2, "a": 0}}), [0, 2], [1, 3]),
        (pd.Series({"b": (2, None), "a": (0, 1)}), [0, 2], [1, INF]),
    ],
)
def test_bounds_with_one_reading(bounds, lb, ub):
    problem = QuadraticProgram(None, pd.Series(1, list("abc")[: len(lb)]), bounds=bounds)
    assert np.array(problem.bounds).tolist() == [lb, ub]


def test_lsq_linear_has_one_reading():
    assert compat.lsq_linear(np.eye(2), [5, 5], [[0, 1], [2, 3]]).x.tolist() == [2, 3]


@pytest.mark.parametrize(
    "row",
    [np.array([1, 2]), [1, 2], sp.coo_array([1, 2]), pd.Series({"v": 2, "u": 1}), [pd.Series({"v": 2, "u": 1})]],
)
def test_one_row_as_a_vector(row):
    assert lsq(A[:2], [0, 0], A_eq=row, b_eq=[5]).x == pytest.approx([1, 2])
    assert lsq(A[:2], [2, 4], A_ub=row, b_ub=5).x == pytest.approx([1, 2])


@pytest.mark.parametrize("b", [MASKED, da.from_array(MASKED, 2), list(MASKED), [MASKED[k : k + 1] for k in range(3)]])
def test_a_mask_is_never_dropped(b):
    for route in (lsq, compat.nnls, compat.lsq_linear)[: 2 if np.ndim(b[0]) else 3]:
        with pytest.raises(InvalidProblem, match=r"b has masked entries, the first at \[1"):
            route(A.to_numpy(), b)
    with pytest.raises(InvalidProblem, match="lb has masked"):
        lsq(np.eye(3), B, bounds=(b, None))
    assert lsq(A.to_numpy(), b, weights=[1, 0, 1]).x == pytest.approx([2, -0.5])


def test_a_masked_pixel_needs_weight_zero():
    target = np.ma.masked_equal([[0.25, -9999], [0.5, 1]], -9999)
    assert synthesize(target, [[1.0]], weights=~target.mask).x[~target.mask] == pytest.approx([0.25, 0.5, 1])
    with pytest.raises(InvalidProblem, match="target has masked"):
        synthesize(target, [[1.0]])


def test_masked_rows_of_a_matrix():
    with pytest.raises(InvalidProblem, match="A has masked"):
        compat.nnls([MASKED, MASKED], [1, 2])


@pytest.mark.parametrize("storage", [np.array, sp.csr_array, pd.DataFrame])
def test_a_gap_with_weight_zero_is_left_out(storage):
    matrix, b = storage([[1.0, 0], [1, 1], [1, np.nan], [1, 6]]), np.array([2, 3, np.nan, 8])
    assert lsq(matrix, b, weights=[1, 1, 0, 1]).x == pytest.approx([2, 1])
    assert np.isnan(b[2])
    with pytest.raises(InvalidProblem, match=r"A\[2, 1\] is NaN"):
        lsq(matrix, b, weights=[1, 0, 1, 1])


@pytest.mark.parametrize("order", ["C", "F"])
def test_symmetry_is_checked_in_every_tile(order):
    factor = np.random.default_rng(0).random((300, 300))
    matrix = np.array(factor @ factor.T, order=order)
    matrix[290, 140] *= 1 + 1e-14
    stored = QuadraticProgram(matrix, np.ones(300)).H
    assert np.array_equal(stored, (matrix + matrix.T) / 2)
    matrix[290, 140] *= 1.001
    with pytest.raises(InvalidProblem, match=r"not symmetric: H\[140, 290\]"):
        QuadraticProgram(matrix, np.ones(300))


def test_plain_arrays_need_no_pandas():
    program = (
        "import sys, sparsels; sparsels.LeastSquares([[1.0]], [1], bounds=[(0, 1)]); sparsels.Result; sparsels.read;"
        "assert not {'pandas', 'xarray', 'dask', 'h5py', 'openpyxl'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.filterwarnings("error")
def test_instants_match_across_time_zones():
    hours = pd.date_range("2024-01-01", periods=2, freq="h", tz="UTC")
    b = pd.Series([1, 2], hours.tz_convert("+09:00"))[::-1]
    assert lsq(pd.DataFrame(np.eye(2), hours), b).x == pytest.approx([1, 2])


@pytest.mark.parametrize("sides", [("lower", "upper"), ("Min", "Max")])
def test_a_frame_of_bounds_goes_by_the_names_of_its_sides(sides):
    frame = pd.DataFrame({sides[1]: [2, 3], sides[0]: [0, 1]})
    for bounds in (frame, frame.T):
        assert np.array(LeastSquares(np.eye(2), [5, 5], bounds=bounds).bounds).tolist() == [[0, 1], [2, 3]]


def test_a_transposed_square_data_array_is_reported():
    with pytest.warns(DataWarning, match="b runs along 'band'"):
        LeastSquares(xr.DataArray(np.eye(2), dims=["kind", "band"]), xr.DataArray([1, 2], dims="band"))


def test_right_hand_sides_keep_their_order_beside_a_plain_matrix():
    A, B = [[1, 0], [0, 1], [1, 1]], pd.DataFrame({"only": [1, 2, 9]}, list("pqr"))
    weights = pd.Series({"r": 0, "p": 1, "q": 1})
    assert solve_many(A, B, weights=weights).x.ravel() == pytest.approx([1, 2])
    for held in (B.T, xr.DataArray(B.T)):
        assert np.ravel(solve_along(A, held, -1, weights=weights).x) == pytest.approx([1, 2])
