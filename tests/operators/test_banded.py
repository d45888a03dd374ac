import numpy as np
import pytest
import scipy.sparse as sp

from sparsels import InvalidProblem
from sparsels.operators import Banded


@pytest.mark.parametrize("constant", [True, False])
@pytest.mark.parametrize("shape", [(7, 7), (9, 4), (4, 9), (3, 2), (300_000, 300_003), (40_000, 31_000)])
def test_banded_is_diags_array(shape, constant):
    rng = np.random.default_rng(0)
    offsets = [1, -3, 0, 2]
    lengths = [min(shape[0] + k, shape[1] - k, *shape) for k in offsets]
    diagonals = [rng.standard_normal(1 if constant or k == 0 else n) for k, n in zip(offsets, lengths, strict=True)]
    matrix = sp.diags_array(diagonals, offsets=offsets, shape=shape).tocsr()
    operator = Banded(diagonals, offsets, shape)
    x, y = rng.standard_normal(shape[1]), rng.standard_normal(shape[0])
    np.testing.assert_allclose(operator @ x, matrix @ x, atol=1e-13)
    np.testing.assert_allclose(operator.rmatvec(y), y @ matrix, atol=1e-13)
    np.testing.assert_allclose(operator._column_squares(), matrix.power(2).sum(axis=0))
    assert (operator.tocsr() != matrix).nnz == 0
    assert (sp.dia_array(operator._diagonals(), shape=shape).tocsr() != matrix).nnz == 0


def test_one_offset_takes_one_diagonal():
    np.testing.assert_array_equal(Banded([1, 2], 1, (3, 3)).tocsr().toarray(), np.diag([1, 2], 1))


@pytest.mark.parametrize(
    ("diagonals", "offsets", "shape", "message"),
    [
        ([1, 2], [0], (3, 3), "one for each offset"),
        ([1, 2], [0, 0], (3, 3), "repeats"),
        ([1], [4], (3, 3), r"offsets\[0\]"),
        ([1], [0.5], (3, 3), r"offsets\[0\]"),
        ([[1, 2]], [0], (3, 3), "needs 3"),
        ([1, [1, np.nan]], [0, 1], (3, 3), r"diagonals\[1\]\[1\] is NaN"),
        ([1], [0], 3, "rows, columns"),
    ],
)
def test_bad_input_is_named(diagonals, offsets, shape, message):
    with pytest.raises(InvalidProblem, match=message):
        Banded(diagonals, offsets, shape)
