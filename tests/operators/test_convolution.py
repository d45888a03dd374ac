import pickle
import subprocess
import sys
from functools import reduce

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
import scipy.sparse as sp

from sparsels import InvalidProblem
from sparsels.operators import Convolution, check_adjoint
from sparsels.operators.sliding import candidate_slides

MODES = {"zero": "constant", "periodic": "wrap", "reflect": "reflect"}
SMALL = [((9,), (5,)), ((9,), (4,)), ((3,), (8,)), ((1,), (3,)), ((6,), (1,)), ((7, 6), (3, 4)), ((2, 9), (5, 2))]
SMALL += [((5, 4, 6), (3, 2, 3)), ((6, 5, 3), (3, 3, 1)), ((3, 4, 3, 2), (2, 3, 1, 2))]
LARGE = [((40_003,), (6,)), ((31_000,), (301,)), ((29, 1100), (5, 4)), ((8000, 4), (3, 7)), ((31, 32, 33), (3, 2, 5))]

boundaries = pytest.mark.parametrize("boundary", MODES)


def make_kernel(kind, widths):
    rng = np.random.default_rng(sum(widths))
    if kind == "separable":
        return reduce(np.multiply.outer, [rng.standard_normal(width) for width in widths])
    if kind == "mirrored":
        return reduce(np.multiply.outer, [np.hanning(width + 2)[1:-1].round(3) for width in widths])
    return rng.standard_normal(widths) * (rng.random(widths) < 0.8)


def dense_reference(kernel, grid, boundary):
    units = np.eye(np.prod(grid)).reshape(-1, *grid)
    return np.array([scipy.ndimage.convolve(unit, kernel, mode=MODES[boundary]).ravel() for unit in units]).T


@boundaries
@pytest.mark.parametrize("kind", ["general", "separable", "mirrored"])
@pytest.mark.parametrize(("grid", "widths"), SMALL)
def test_small_operator_knows_its_matrix(grid, widths, kind, boundary):
    kernel = make_kernel(kind, widths)
    operator, dense = Convolution(kernel, grid, boundary=boundary), dense_reference(kernel, grid, boundary)
    identity = np.eye(len(dense))
    np.testing.assert_allclose(operator @ identity, dense, atol=1e-13)
    np.testing.assert_allclose(operator.T @ identity, dense.T, atol=1e-13)
    np.testing.assert_allclose(operator.tocsr().toarray(), dense, atol=1e-13)
    np.testing.assert_allclose(operator._column_squares(), (dense**2).sum(axis=0), atol=1e-12)
    longest_row, longest_column = operator._longest_line()
    assert np.count_nonzero(dense, axis=1).max() <= longest_row
    assert np.count_nonzero(dense, axis=0).max() <= longest_column
    if diagonals := operator._diagonals():
        np.testing.assert_array_equal(sp.dia_array(diagonals, shape=dense.shape).toarray(), dense)


@boundaries
@pytest.mark.parametrize("kind", ["general", "separable"])
@pytest.mark.parametrize(("grid", "widths"), [*LARGE, ((90, 80), (7, 6)), ((9000,), (40,))])
def test_every_way_to_multiply_agrees_with_scipy(grid, widths, kind, boundary):
    kernel = make_kernel(kind, widths)
    operator = Convolution(kernel, grid, boundary=boundary)
    x, y = np.random.default_rng(0).standard_normal((2, *grid))
    expected = scipy.ndimage.convolve(x, kernel, mode=MODES[boundary])
    candidates = candidate_slides(operator._taps, operator._axes)
    assert ("separable" in candidates) == (kind == "separable" and len(grid) > 1)
    for slides in candidates.values():
        np.testing.assert_allclose(reduce(lambda array, slide: slide(array), slides, x), expected, atol=1e-11)
    assert operator.rmatvec(y.ravel()) @ x.ravel() == pytest.approx(np.vdot(y, expected), abs=1e-8)


@pytest.mark.parametrize(
    ("kind", "widths", "way"),
    [("general", (3, 3), "direct"), ("separable", (9, 9), "separable"), ("general", (51, 51), "fft")],
)
def test_the_cheap_product_is_chosen(kind, widths, way):
    operator = Convolution(make_kernel(kind, widths), (512, 512))
    costs = {k: sum(s.cost for s in slides) for k, slides in candidate_slides(operator._taps, operator._axes).items()}
    assert min(costs, key=costs.get) == way
    assert sum(slide.cost for slide in operator._slides) == costs[way]


def test_odd_kernel_is_same_mode():
    kernel, x = make_kernel("general", (5, 3)), np.random.default_rng(0).random((8, 9))
    expected = scipy.signal.convolve(x, kernel, "same")
    np.testing.assert_allclose(Convolution(kernel, x.shape) @ x.ravel(), expected.ravel(), atol=1e-14)


@boundaries
@pytest.mark.parametrize("grid", [(40,), (20, 19)])
def test_preconditioner_is_definite_and_exact_away_from_edges(grid, boundary):
    operator = Convolution(make_kernel("mirrored", (5,) * len(grid)), grid, boundary=boundary)
    dense, shift = operator.tocsr().toarray(), 1e-2
    gram = dense.T @ dense + shift * np.eye(len(dense))
    inverse = np.array([operator._preconditioner(shift)(unit) for unit in np.eye(len(dense))])
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-10)
    assert np.linalg.eigvalsh(inverse).min() > 0
    # The preconditioned matrix is the identity, but for the samples beside a zero boundary.
    beside_edge = len(dense) - np.prod(np.subtract(grid, 4)) if boundary == "zero" else 0
    assert np.linalg.matrix_rank(inverse @ gram - np.eye(len(dense)), tol=1e-9) <= 2 * beside_edge


def test_only_a_line_or_a_small_image_offers_entries():
    assert Convolution(np.ones(5), 100_000)._entries().nnz == 499_994
    assert Convolution(np.ones((9, 9)), (100, 100))._entries() is None


@pytest.mark.parametrize("unit", [1e-30, 1e30, 0.0])
@pytest.mark.parametrize("size", [20, 40_000])
def test_units_do_not_matter(unit, size):
    x = np.arange(float(size))
    expected = unit * np.convolve(x, [1, 2, 4], "same")
    np.testing.assert_allclose(Convolution(unit * np.array([1, 2, 4]), size) @ x, expected)


def test_any_vector_is_taken_and_left_alone():
    kernel = np.array([1.0, 2.0, 4.0])
    operator = Convolution(kernel, 4)
    dense = operator.tocsr().toarray()
    kernel[:] = 0
    for x in (np.arange(4), np.arange(8.0)[::2], np.arange(4.0), np.arange(4.0)[:, None], np.arange(4) * (1 + 2j)):
        np.testing.assert_array_equal(operator @ x, dense @ x)
        assert x.flags.writeable


def test_pickle_holds_only_the_definition():
    operator = Convolution(make_kernel("general", (3, 3)), (200, 200), boundary="reflect")
    assert check_adjoint(operator)
    stored = pickle.dumps(operator)
    x = np.arange(40_000.0)
    assert len(stored) < 1000
    np.testing.assert_array_equal(pickle.loads(stored) @ x, operator @ x)


def test_small_products_do_not_import_numba():
    code = (
        "import sys, numpy as np; from sparsels.operators import *;"
        "check_adjoint(Convolution(np.ones((9, 9)), (64, 64))); check_adjoint(Banded([1, 2], [0, 1], (999, 999)));"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("kernel", "shape", "boundary", "message"),
    [
        ([1, np.nan], 5, "zero", r"kernel\[1\] is NaN"),
        ([1j], 5, "zero", "kernel is complex"),
        ([], 5, "zero", "empty"),
        ([1, 2], (5, 5), "zero", "as many dimensions"),
        ([1, 2], 0, "zero", r"shape\[0\]"),
        ([1, 2], 2.5, "zero", r"shape\[0\]"),
        ([1, 2], (), "zero", "shape is empty"),
        ([1, 2], 5, "wrap", "periodic"),
    ],
)
def test_bad_input_is_named(kernel, shape, boundary, message):
    with pytest.raises(InvalidProblem, match=message):
        Convolution(kernel, shape, boundary=boundary)
