"""Products in twice the precision, against rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from sparsels.linalg.compensated import Extended, product
from sparsels.linalg.jit import compiler_loaded


def exactly(number, place):
    return Fraction(number.high[place]) + Fraction(number.low[place])


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("size", [300, 8000])  # the larger runs compiled
def test_a_sparse_product_keeps_twice_the_digits(size, transposed):
    rng = np.random.default_rng(0)
    A = sp.random_array((size, size + 7), density=40 / size, rng=rng, format="csr", data_sampler=rng.standard_normal)
    rows = A.T.tocsr() if transposed else A
    x = rng.standard_normal(rows.shape[1]) * 10 ** rng.uniform(-6, 6, rows.shape[1])
    with compiler_loaded(size > 300):
        found = product(A, x, transposed=transposed).times(1 / 3).plus(Extended.of(0.1))
    np.testing.assert_allclose(found.terms, abs(rows) @ abs(x) / 3 + 0.1)
    for place in (0, 1, size // 2, size - 1):
        row = rows[[place]]
        total = sum(Fraction(value) * Fraction(x[j]) for value, j in zip(row.data, row.indices, strict=True))
        assert abs(exactly(found, place) - total * Fraction(1 / 3) - Fraction(0.1)) <= 1e-29 * found.terms[place]
