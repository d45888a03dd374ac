"""Lay out the saddle-point matrix for a factorisation, once, and refill its values at each step."""

import numpy as np
import scipy.sparse as sp

from sparsels.arrays import Indices, Mask, Sparse, Vector
from sparsels.errors import TooLarge
from sparsels.linalg.factors.choose import refuse_tangle
from sparsels.linalg.memory import require_memory

_FEW_TERMS, _SAMPLED_COLUMNS, _SAMPLED_LINKS = 2e6, 32, 3
_SECONDS_PER_TERM, _SECONDS_PER_ENTRY, _BYTES_PER_ENTRY = 3e-9, 1e-7, 60  # of forming A'A
_FLOPS_PER_SECOND, _FACTORS_PER_SOLVE = 4e10, 8
_SHORT_ROW = 8
_MANY_VARIABLES = 5000


def rows_to_fold(B: Sparse, fit_rows: int) -> Mask:
    """The rows that go into B'B. The others stay as rows of the factored matrix, so that a dense one fills nothing."""
    size = B.shape[1]
    lengths = np.diff(B.indptr)
    is_fit = np.arange(lengths.size) < fit_rows
    folded = is_fit & (lengths <= max(200.0, 4.0 * size**0.5))
    if fit_rows < size / 2:
        folded &= (lengths <= _SHORT_ROW) | (size <= 200)
    elif np.count_nonzero(is_fit & ~folded) >= size / 2:
        folded = is_fit
    # Any ordering would start with a row of two entries; folding many at once is only quicker.
    return np.asarray(folded | (lengths <= 2) if size >= _MANY_VARIABLES else folded)


class Assembly:
    """The lower triangle of ``[[H + D + F' W F, K'], [K, -E]]``, for the folded rows F and the kept rows K of B."""

    def __init__(self, H: Sparse | None, B: Sparse, folded: Mask, max_seconds: float) -> None:
        self.size = B.shape[1]
        self.folded = np.flatnonzero(folded)
        self.kept = np.flatnonzero(~folded)
        self.F = B if folded.all() else B[self.folded]
        self.Ft = self.F.T.tocsr()
        _require_affordable_gram(self.F, self.Ft, max_seconds)
        self._order = order = self.size + self.kept.size
        K = B[self.kept].tocoo()
        hessian = sp.tril(sp.coo_array((self.size, self.size)) if H is None else H, format="coo")
        fixed_keys = np.concatenate([self._key(*hessian.coords), self._key(K.row + self.size, K.col)])
        diagonal_keys = self._key(np.arange(order), np.arange(order))
        # A product drops entries that cancel, which other weights would bring back; positive ones cannot cancel.
        positive = self.F.data.min(initial=1.0) > 1e-100
        gram_keys, gram = self._gram(*((self.Ft.data, self.F.data) if positive else (np.ones(self.F.nnz),) * 2))
        keys = np.sort(np.concatenate([diagonal_keys, fixed_keys, gram_keys]), kind="stable")
        self._keys = keys[np.diff(keys, prepend=-1) > 0]
        self._columns, rows = (part.astype(np.int32) for part in np.divmod(self._keys, order))
        self.diagonal = np.searchsorted(self._keys, diagonal_keys)
        self._constant = np.zeros(self._keys.size)
        self._constant[np.searchsorted(self._keys, fixed_keys)] = np.concatenate([hessian.data, K.data])
        pointers = np.append(self.diagonal, rows.size).astype(np.int32)
        self.lower = sp.csc_array((np.ones(rows.size), rows, pointers), shape=(order, order))
        self._weights: Vector | None = None
        self._weighted = self._constant
        if positive:
            self._keep_gram(np.ones(self.folded.size), gram_keys, gram)

    def values(self, weights: Vector) -> Vector:
        """The entries without D and E, for the `weights` W of the folded rows, as a new array."""
        if self.folded.size and (self._weights is None or not np.array_equal(weights, self._weights)):
            keys, entries = self._gram(self.Ft.data, self.F.data * np.repeat(weights, np.diff(self.F.indptr)))
            self._keep_gram(weights, keys, entries)
        return self._weighted.copy()

    def detach(self, values: Vector, unused: Mask) -> None:
        """Zero the rows and columns of the `unused` unknowns."""
        if unused.any():
            values[unused[self.lower.indices] | unused[self._columns]] = 0.0

    def _keep_gram(self, weights: Vector, keys: Indices, entries: Vector) -> None:
        self._weights, self._weighted = weights, self._constant.copy()
        self._weighted[np.searchsorted(self._keys, keys)] += entries

    def _key(self, rows: Indices, columns: Indices) -> Indices:
        return np.asarray(columns.astype(np.int64) * self._order + rows)

    def _gram(self, left: Vector, right: Vector) -> tuple[Indices, Vector]:
        F, Ft = self.F, self.Ft
        product = sp.csr_array((left, Ft.indices, Ft.indptr), Ft.shape) @ sp.csr_array(
            (right, F.indices, F.indptr), F.shape
        )
        columns = np.repeat(np.arange(self.size), np.diff(product.indptr))
        below = product.indices >= columns
        return self._key(product.indices[below], columns[below]), product.data[below]


def _require_affordable_gram(F: Sparse, Ft: Sparse, max_seconds: float) -> None:
    """Foresee the size of F'F from a few of its columns."""
    size, terms = F.shape[1], float(np.sum(np.diff(F.indptr).astype(np.float64) ** 2))
    if terms < _FEW_TERMS:
        return
    sample = Ft[np.random.default_rng(0).integers(size, size=_SAMPLED_COLUMNS)]
    per_column = (sample @ F).nnz / _SAMPLED_COLUMNS
    forming = terms * _SECONDS_PER_TERM + size * per_column * _SECONDS_PER_ENTRY
    least_factor = size * per_column**2 / 4 / _FLOPS_PER_SECOND
    if max(forming / _FACTORS_PER_SOLVE, least_factor) > max_seconds:
        raise TooLarge("forming and factoring A'A would take too long")
    require_memory(size * per_column * _BYTES_PER_ENTRY, "A'A", 'use linear_solver="cg" or "lsqr"')
    if per_column > 4 * _SAMPLED_LINKS:
        refuse_tangle(_sampled_gram(F), max_seconds, per_column / (2 * _SAMPLED_LINKS))


def _sampled_gram(F: Sparse) -> Sparse:
    """The pattern of a few entries in each column of the lower triangle of F'F."""
    size, rng = F.shape[1], np.random.default_rng(0)
    rows = np.sort(rng.integers(F.shape[0], size=_SAMPLED_LINKS * size))
    starts, lengths = F.indptr[rows], F.indptr[rows + 1] - F.indptr[rows]
    ends = F.indices[starts[lengths > 0] + rng.integers(lengths[lengths > 0], size=(2, np.count_nonzero(lengths)))]
    diagonal = np.arange(size, dtype=ends.dtype)
    entries = np.concatenate([diagonal, ends.max(axis=0)]), np.concatenate([diagonal, ends.min(axis=0)])
    return sp.csc_array((np.ones(entries[0].size), entries), shape=(size, size))
