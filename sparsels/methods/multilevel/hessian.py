"""``H + A'A + ridge I`` as one sparse matrix, and whether it is like a Laplacian."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.linalg.arrays import Indices, Sparse
from sparsels.linalg.factors.pattern import inverse
from sparsels.linalg.matrix import Counter, Matrix, SparseMatrix
from sparsels.linalg.products.blocks import gram

_SAMPLED_ROWS = 500  # enough to tell a share to within a few percent
_LONGEST_TYPICAL_ROW = 100  # of the Hessian; a tetrahedral mesh has 15, and a brick mesh 27
_LONGEST_FIT_ROW = 30  # of A; the gradient on a quadratic brick has 27 entries
BALANCE, _OPPOSED = 0.2, 0.25  # of the diagonal: a row's sum, and that of its positive couplings, as obtuse cells give
_MOST_ROWS = 0.7  # that must pass; the others may be boundaries and anchors
_FEWEST_DIFFERENCES = 0.1  # of the rows of A; the others may be light anchors, even several for each variable
_FAR, _FEW_FAR = 0.1, 0.1  # the order is kept if at most this share of the entries span this share of the variables


def is_like_laplacian(form: Form) -> bool:
    """Whether, in a sample of the Hessian's rows, the couplings are negative and balance the diagonal."""
    H: Sparse = None if form.H is None else form.H.sparse
    A: Sparse = None if form.A is None else form.A.sparse
    if A is not None and np.diff(A.indptr).max(initial=0) > _LONGEST_FIT_ROW:
        return False
    if H is None and A is not None and not _has_differences(A):  # far cheaper than gathering columns
        return False
    rows = _sampled_rows(form.size)
    block = (
        form.ridge * sp.eye_array(form.size, format="csr")[rows] if form.ridge else sp.csr_array((rows.size, form.size))
    )
    if H is not None:
        block = block + H[rows]
    if A is not None:
        block = block + A[:, rows].T.tocsr() @ A
    entries = block.tocoo()
    on_diagonal = rows[entries.row] == entries.col
    parts = entries.data * on_diagonal, entries.data, np.maximum(entries.data, 0.0) * ~on_diagonal
    diagonal, total, opposed = (np.bincount(entries.row, part, rows.size) for part in parts)
    balanced = (np.abs(total) <= BALANCE * diagonal) & (opposed <= _OPPOSED * diagonal)
    return bool(0 < entries.nnz <= _LONGEST_TYPICAL_ROW * rows.size and balanced[diagonal > 0].mean() >= _MOST_ROWS)


def _has_differences(A: Sparse) -> bool:
    """Whether a fair share of the rows about sum to zero."""
    sample = A[_sampled_rows(A.shape[0])]
    return bool(np.mean(np.abs(sample.sum(axis=1)) < BALANCE * abs(sample).sum(axis=1)) >= _FEWEST_DIFFERENCES)


def hessian_in_local_order(
    form: Form, check_time: Callable[[], None]
) -> tuple[Matrix, Indices | slice, Indices | slice]:
    """The Hessian in an order that keeps neighbours close, for the cache and the threads; that order; its inverse."""
    hessian = _hessian(form, check_time)
    entries: Sparse = hessian.sparse
    rows = _sampled_rows(form.size)
    sample = entries[rows].tocoo()
    if np.count_nonzero(np.abs(rows[sample.row] - sample.col) > _FAR * form.size) <= _FEW_FAR * sample.nnz:
        return hessian, slice(None), slice(None)
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(entries, symmetric_mode=True)
    rank, picked = inverse(order), entries[order]
    moved = sp.csr_array((picked.data, rank[picked.indices], picked.indptr), entries.shape)
    moved.sort_indices()
    return SparseMatrix(moved, hessian.counter), order, rank


def _hessian(form: Form, check_time: Callable[[], None]) -> Matrix:
    if form.H is not None and form.A is None and not form.ridge:
        return form.H
    terms = [] if form.A is None else [gram(form.A.sparse, check_time)]
    terms += [] if form.H is None else [form.H.sparse]
    terms += [form.ridge * sp.eye_array(form.size, format="csr")] if form.ridge else []
    return SparseMatrix(sum(terms[1:], terms[0]), Counter())


def _sampled_rows(size: int) -> Indices:
    return np.unique(np.random.default_rng(0).integers(size, size=_SAMPLED_ROWS))
