import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import xarray as xr
from scipy.optimize import nnls

from sparsels import InvalidProblem, solve_along
from sparsels.batch import along

RNG = np.random.default_rng(0)
A, CUBE = RNG.standard_normal((6, 3)), RNG.standard_normal((5, 6, 7))
X = np.apply_along_axis(lambda b: nnls(A, b)[0], 1, CUBE)
OPTIMA = 0.5 * np.sum((np.einsum("bv,yvx->ybx", A, X) - CUBE) ** 2, axis=1)
BANDS, KINDS = np.arange(400, 460, 10), ["rock", "tree", "water"]


@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize("slab", [1, 100, 10_000])
def test_the_variables_replace_the_axis(axis, slab, tmp_path, monkeypatch):
    monkeypatch.setattr(along, "_SLAB_ENTRIES", slab)
    np.save(tmp_path / "cube.npy", np.moveaxis(CUBE, 1, axis))
    found = solve_along(A, np.load(tmp_path / "cube.npy", mmap_mode="r"), axis, bounds=(0, None))
    assert type(found.x) is np.ndarray
    np.testing.assert_allclose(found.x, np.moveaxis(X, 1, axis), atol=1e-12)
    np.testing.assert_allclose([found.objective, found.lower_bound], [OPTIMA, OPTIMA])
    assert (found.status == "optimal").all()


def test_one_slice_and_none():
    one = solve_along(A, CUBE[0, :, 0].tolist(), 0, bounds=(0, None))
    assert (one.x.shape, one.status, one.objective) == ((3,), "optimal", pytest.approx(OPTIMA[0, 0]))
    assert solve_along(A, CUBE[:0], 1).x.shape == (0, 3, 7)


@pytest.mark.parametrize("hold", [lambda B: B, lambda B: da.from_array(B, (2, 4, 7), asarray=False), list])
def test_a_masked_or_missing_slice_fails_alone(hold):
    cube = np.ma.masked_array(CUBE.copy())
    cube[0, 1, 2], cube[3, 5, 0] = np.ma.masked, np.nan
    found = solve_along(A, hold(cube), 1, bounds=(0, None))
    x, status = dask.compute(found.x, found.status)
    assert np.argwhere(status != "optimal").tolist() == [[0, 2], [3, 0]]
    assert status[0, 2] == "failed"
    np.testing.assert_allclose(x, np.where((status == "failed")[:, None], np.nan, X), atol=1e-12)
    gaps_ignored = solve_along(A, hold(cube), 1, weights=[1, 0, 1, 1, 1, 0])
    assert (np.asarray(gaps_ignored.status) == "optimal").all()


def test_a_dask_array_stays_lazy_and_keeps_its_chunks():
    read = []
    cube = da.from_array(CUBE, (2, 6, 4)).map_blocks(lambda chunk: read.append(1) or chunk, meta=np.empty((0, 0, 0)))
    found = solve_along(A, cube, 1, bounds=(0, None))
    assert (read, found.x.chunks, found.status.chunks) == ([], ((2, 2, 1), (3,), (4, 3)), ((2, 2, 1), (4, 3)))
    x, objective = dask.compute(found.x[:2, :, :4], found.objective[:2, :4])
    assert len(read) == 1
    np.testing.assert_allclose(x, X[:2, :, :4], atol=1e-12)
    np.testing.assert_allclose(objective, OPTIMA[:2, :4])


def test_a_stack_of_bands_is_cut_into_chunks_of_the_usual_size():
    stack = da.zeros((6, 4000, 4000), chunks=(1, -1, -1))
    assert np.prod(solve_along(A, stack, 0).objective.chunksize) * 6 * 8 <= 2**28


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("library", ["DataFrame", "DataArray"])
def test_xarray_keeps_coordinates_and_matches_bands_by_name(library, lazy):
    coordinates = {"band": BANDS, "y": np.arange(5.0), "height": (("y", "x"), OPTIMA), "width": ("band", BANDS)}
    cube = xr.DataArray(CUBE, coordinates, ("y", "band", "x")).isel(band=[3, 1, 0, 5, 4, 2])
    frame = pd.DataFrame(A, pd.Index(BANDS, name="band"), pd.Index(KINDS, name="kind"))
    labelled = frame if library == "DataFrame" else xr.DataArray(frame).T
    found = solve_along(labelled, cube.chunk(y=2) if lazy else cube, "band", bounds=(0, None))
    assert (found.x.dims, found.status.dims, found.x.chunks is not None) == (("y", "kind", "x"), ("y", "x"), lazy)
    assert set(found.objective.coords) == {"y", "height"}
    np.testing.assert_allclose(found.x.sel(kind="tree"), X[:, 1], atol=1e-12)


def test_a_frame_gives_frames():
    samples = pd.DataFrame(CUBE[:, :, 0], list("abcde"), BANDS).iloc[:, ::-1]
    found = solve_along(pd.DataFrame(A, BANDS, KINDS), samples, "columns", bounds=(0, None))
    pd.testing.assert_frame_equal(found.x, pd.DataFrame(X[:, :, 0], list("abcde"), KINDS))
    assert found.status["c"] == "optimal"


@pytest.mark.parametrize(
    ("B", "axis", "message"),
    [
        (CUBE, 0, "needs 6 entries along axis 0"),
        (CUBE, 3, "one of B's 3 axes"),
        (CUBE, "band", "number of one"),
        (xr.DataArray(CUBE), "band", "dimensions of B are 'dim_0'"),
        (da.zeros((6, 2), dtype=complex), 0, "complex"),
        (sp.eye_array(6), 0, "solve_many"),
    ],
)
def test_bad_input_is_refused_at_once(B, axis, message):
    with pytest.raises(InvalidProblem, match=message):
        solve_along(A, B, axis)


def test_numpy_arrays_need_no_other_library():
    script = (
        "import sparsels, sys; sparsels.solve_along([[1, 2], [3, 4]], [[1, 2], [0, 1]], 0);"
        "print({'pandas', 'xarray', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
