import numpy as np
import pytest
import scipy.sparse as sp

from sparsels.linalg.matrix import Counter, SparseMatrix
from sparsels.linalg.products.approximate_inverse import ApproximateInverse
from sparsels.linalg.products.stencil import StencilRows, compiled_rows
from sparsels.linalg.threads import limited_threads


def scattered(rng, m=60_000, n=70_000, size=400_000):
    """Wide enough to fetch ahead, with some rows and columns empty."""
    places = rng.integers(0, m, size, dtype=np.int32), rng.integers(0, n, size, dtype=np.int32)
    return sp.csr_array((rng.standard_normal(size), places), shape=(m, n))


def band(rng, offsets, shape):
    return sp.diags_array(list(rng.standard_normal(len(offsets))), offsets=offsets, shape=shape).tocsr()


def blur(rng):
    return sp.kron(band(rng, [-2, 0, 1], (150, 151)), band(rng, [-1, 0, 1, 2, 3], (170, 168)), format="csr")


def gapped_band(rng):
    return band(rng, [-33, -1, 0, 31, 32, 64, 65, 500], (50_001, 49_000))


def blemished_band(rng):
    A = gapped_band(rng)
    A.data[rng.integers(0, A.nnz, 200)] += 1.0
    return A


def band_above_nothing(rng):
    return sp.vstack([gapped_band(rng), sp.csr_array((3000, 49_000))], format="csr")


STENCILS = [blur, gapped_band, blemished_band, band_above_nothing]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("make", [scattered, *STENCILS])
def test_products_agree_with_scipy(make, threads):
    rng = np.random.default_rng(0)
    A = make(rng)
    A.sort_indices()
    x, y = rng.standard_normal(2 * A.shape[1])[::2], rng.standard_normal(A.shape[0]).clip(min=0)
    with limited_threads(threads):
        matrix = SparseMatrix(A, Counter())
        np.testing.assert_allclose(matrix.dot(x), A @ x, atol=1e-12)
        np.testing.assert_allclose(matrix.tdot(y), y @ A, atol=1e-12)
        np.testing.assert_allclose(matrix.column_squares(y), y @ A.power(2), atol=1e-12)
        np.testing.assert_allclose(matrix.column_norms**2, A.power(2).sum(axis=0), atol=1e-12)
    assert matrix.longest_line == (np.diff(A.indptr).max(), np.diff(A.tocsc().indptr).max())
    assert isinstance(compiled_rows(A), StencilRows) == (make in STENCILS)


@pytest.mark.parametrize("unit", [1e-40, 1.0, 1e40])
@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_compact_copy_gives_the_change_of_the_gradient(share, unit):
    rng = np.random.default_rng(1)
    A = unit * scattered(rng)
    copy = SparseMatrix(A, Counter()).compact_copy()
    columns = copy.select(rng.random(A.shape[1]) < share)
    p, part = rng.standard_normal(columns.size), A[:, columns]
    np.testing.assert_allclose(copy.gradient_change(p), (part @ p) @ part, atol=1e-4 * unit**2)

    misfit = unit * rng.standard_normal(A.shape[0])
    copy.select(np.isin(np.arange(A.shape[1]), columns), misfit, -unit)
    change = ((misfit + part @ p).clip(min=0) - misfit.clip(min=0)) * (misfit >= -unit)
    np.testing.assert_allclose(copy.gradient_change(p), change @ part, atol=1e-4 * unit**2)


def test_no_compact_copy_where_single_precision_would_lose_columns():
    A = scattered(np.random.default_rng(2))
    A.data[A.indices == A.indices[0]] *= 1e-40
    assert SparseMatrix(A, Counter()).compact_copy() is None


def test_approximate_inverse_undoes_pairs_of_like_columns():
    rng = np.random.default_rng(3)
    base = scattered(rng, 40_000, 100, 200_000)
    twin = base.copy()
    twin.data += 0.1 * rng.standard_normal(twin.nnz)
    A = (sp.hstack([base, twin]) @ sp.diags_array(10 ** rng.uniform(-3, 3, 200))).tocsr()
    A.sort_indices()
    gram = (A.T @ A).toarray()
    copy = SparseMatrix(A, Counter()).compact_copy()
    copy.select(np.ones(200, bool))
    inverse = ApproximateInverse(copy, 1 / gram.diagonal())
    before = np.linalg.eigvals(gram / gram.diagonal()).real
    after = np.linalg.eigvals(np.array([inverse(column) for column in gram])).real
    assert before.max() / before.min() > 300
    assert 0 < after.max() / after.min() < 5
