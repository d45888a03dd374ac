"""The lower triangle of ``F' diag(weights) F``, for one F and changing weights."""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sparsels.errors import TooSlow
from sparsels.linalg import rates
from sparsels.linalg.arrays import Indices, Sparse, Vector
from sparsels.linalg.columns import Columns
from sparsels.linalg.factors.choose import refuse_expander
from sparsels.linalg.jit import FEWEST_COMPILED_ENTRIES, kernels_at_hand
from sparsels.linalg.memory import require_memory
from sparsels.linalg.products.blocks import by_blocks, order_by_first_column, rows_of
from sparsels.linalg.products.lower_gram import LowerGram

_FEW_TERMS = 2e6  # a product of some milliseconds, which is not worth foreseeing
_BLOCK_SECONDS = 0.2  # between looks at the clock
TALL = 8  # rows for each column; a mesh has fewer, and they come in its order
_FILLING_ROW = 0.7  # of the columns: the root of a half
_SAMPLED_COLUMNS = 32  # enough for the mean length of a column of F'F, to a factor of two
_SAMPLED_LINKS = 3  # in each column, as many as the test for an expander looks at
_BYTES_PER_ENTRY = 60  # of F'F, with the keys and the temporaries of its assembly
_FACTORS_PER_SOLVE = 8  # the fewest over which the forming is spread
_LONGEST_TABLED_ROW = 3  # its six products take about the memory of the row's share of F'F


def entry_keys(rows: Indices, columns: Indices, order: int) -> Indices:
    """Numbers that sort the entries of a matrix of this `order` as CSC does."""
    return np.asarray(columns.astype(np.int64) * order + rows)


def weighted_gram(
    F: Sparse, order: int, max_seconds: float, check_time: Callable[[], None]
) -> "TabledGram | MultipliedGram | FullGram":
    """Its `keys` give the pattern. After `place_among` a sorted superset of them, `values` follows that superset."""
    longest = np.diff(F.indptr).max(initial=0)
    if longest <= _LONGEST_TABLED_ROW:
        return TabledGram(F, order)
    if longest >= _FILLING_ROW * F.shape[1]:
        return FullGram(F, order, max_seconds)
    return MultipliedGram(F, order, max_seconds, check_time)


class TabledGram:
    """For very short rows: keep every product of two entries, so that new weights cost one sparse product."""

    def __init__(self, F: Sparse, order: int) -> None:
        first, second = np.triu_indices(_LONGEST_TABLED_ROW)
        rows, pairs = np.nonzero(second < np.diff(F.indptr)[:, None])
        left, right = F.indptr[rows] + first[pairs], F.indptr[rows] + second[pairs]
        self.keys = entry_keys(F.indices[right], F.indices[left], order)
        self._terms = F.data[left] * F.data[right]
        self._pointers = np.searchsorted(rows, np.arange(F.shape[0] + 1)).astype(np.int32)

    def place_among(self, keys: Indices) -> None:
        order, places = np.argsort(self.keys), np.empty(self.keys.size, np.int32)
        places[order] = np.searchsorted(keys, self.keys[order])  # a search in order stays in the cache
        self._table = sp.csc_array((self._terms, places, self._pointers), (keys.size, self._pointers.size - 1))
        del self.keys

    def values(self, weights: Vector, check_time: Callable[[], None]) -> Vector:
        return np.asarray(self._table @ weights)


class FullGram:
    """Where one row fills half of F'F, all of it is stored, and BLAS forms it."""

    def __init__(self, F: Sparse, order: int, max_seconds: float) -> None:
        self._F, size = F, F.shape[1]
        _require_affordable(_terms(F) * rates.FLOP, size, size, max_seconds)
        self._blocks = math.ceil(_terms(F) * rates.FLOP / _BLOCK_SECONDS)
        self._upper = np.triu(np.ones((size, size), np.bool_))
        columns, rows = np.nonzero(self._upper)
        self.keys = entry_keys(rows, columns, order)
        self._weights = np.zeros(0)  # those behind `_values`

    def place_among(self, keys: Indices) -> None:
        self._places, self._values = np.searchsorted(keys, self.keys), np.zeros(keys.size)
        del self.keys

    def values(self, weights: Vector, check_time: Callable[[], None]) -> Vector:
        if not np.array_equal(weights, self._weights):
            total = np.zeros(self._upper.shape)
            for rows in np.array_split(np.flatnonzero(weights), self._blocks):
                check_time()
                block = self._F[rows]
                block.data *= np.repeat(np.sqrt(weights[rows]), np.diff(block.indptr))
                total += Columns.of_sparse(block).gram()
            self._values[self._places], self._weights = total[self._upper], weights
        return self._values


class MultipliedGram:
    """Multiplies the matrices whenever the weights change."""

    def __init__(self, F: Sparse, order: int, max_seconds: float, check_time: Callable[[], None]) -> None:
        # A row is read once for each of its entries. Samples that come in no order would miss the cache every time.
        self._rows = order_by_first_column(F) if F.shape[0] > TALL * F.shape[1] else None
        F = F if self._rows is None else F[self._rows]
        self._F, self._Ft, self._order = F, F.T.tocsr(), order
        self._blocks = math.ceil(_terms(F) * rates.GRAM_TERM / _BLOCK_SECONDS)
        _require_affordable_gram(F, self._Ft, max_seconds)
        self._weights = self._values = np.zeros(0)  # the weights are those behind the values
        is_compiled = F.nnz >= FEWEST_COMPILED_ENTRIES and kernels_at_hand() and F.has_sorted_indices
        self._kernels = LowerGram(F, self._Ft, self._blocks) if is_compiled else None
        if self._kernels is not None:
            self.keys = self._kernels.keys(order, check_time)
        elif F.data.min() > 1e-100:  # nothing cancels, so the product that finds the pattern serves unit weights too
            self.keys, self._values = self._product(self._Ft.data, F.data, check_time)
            self._weights = np.ones(F.shape[0])
        else:  # a product drops entries that cancel, which other weights would bring back
            self.keys = self._product(np.ones(F.nnz), np.ones(F.nnz), check_time)[0]

    def place_among(self, keys: Indices) -> None:
        own, self.keys = self.keys, keys
        if self._weights.size:
            self._place(own, self._values)
        if self._kernels is not None:
            starts = np.searchsorted(keys, np.arange(self._order + 1) * self._order)
            self._pattern = starts, (keys % self._order).astype(np.int32)
            del self.keys

    def values(self, weights: Vector, check_time: Callable[[], None]) -> Vector:
        if not np.array_equal(weights, self._weights):
            in_order = weights if self._rows is None else weights[self._rows]
            if self._kernels is not None:
                self._values = self._kernels.values(in_order, *self._pattern, check_time)
            else:
                weighted = self._F.data * np.repeat(in_order, np.diff(self._F.indptr))
                self._place(*self._product(self._Ft.data, weighted, check_time))
            self._weights = weights
        return self._values

    def _place(self, keys: Indices, entries: Vector) -> None:
        self._values = np.zeros(self.keys.size)
        self._values[np.searchsorted(self.keys, keys)] = entries

    def _product(self, left: Vector, right: Vector, check_time: Callable[[], None]) -> tuple[Indices, Vector]:
        Ft, F = (sp.csr_array((data, M.indices, M.indptr), M.shape) for data, M in ((left, self._Ft), (right, self._F)))
        product = by_blocks(lambda rows: rows_of(Ft, rows) @ F, Ft, check_time, self._blocks)
        columns = np.repeat(np.arange(F.shape[1], dtype=F.indices.dtype), np.diff(product.indptr))
        below = product.indices >= columns
        return entry_keys(product.indices[below], columns[below], self._order), product.data[below]


def _terms(F: Sparse) -> float:
    return float(np.sum(np.diff(F.indptr).astype(np.float64) ** 2))


def _require_affordable_gram(F: Sparse, Ft: Sparse, max_seconds: float) -> None:
    """Foresee the size of F'F from a few of its columns."""
    size, terms = F.shape[1], _terms(F)
    if terms < _FEW_TERMS:
        return
    sample = Ft[np.random.default_rng(0).integers(size, size=_SAMPLED_COLUMNS)]
    per_column = (sample @ F).nnz / _SAMPLED_COLUMNS
    _require_affordable(terms * rates.GRAM_TERM, size, per_column, max_seconds)
    if per_column > 4 * _SAMPLED_LINKS:
        refuse_expander(_sampled_gram(F), max_seconds, per_column / (2 * _SAMPLED_LINKS))


def _require_affordable(product_seconds: float, size: int, per_column: float, max_seconds: float) -> None:
    forming = product_seconds + size * per_column * rates.ANALYSED_ENTRY
    least_factor = size * per_column**2 / 4 * rates.FLOP
    if (seconds := max(forming / _FACTORS_PER_SOLVE, least_factor)) > max_seconds:
        raise TooSlow(seconds)
    require_memory(size * per_column * _BYTES_PER_ENTRY, "A'A", 'use linear_solver="cg" or "lsqr"')


def _sampled_gram(F: Sparse) -> Sparse:
    """The pattern of a few entries in each column of the lower triangle of F'F."""
    size, rng = F.shape[1], np.random.default_rng(0)
    rows = np.sort(rng.integers(F.shape[0], size=_SAMPLED_LINKS * size))
    starts, lengths = F.indptr[rows], F.indptr[rows + 1] - F.indptr[rows]
    ends = F.indices[starts[lengths > 0] + rng.integers(lengths[lengths > 0], size=(2, np.count_nonzero(lengths)))]
    diagonal = np.arange(size, dtype=ends.dtype)
    entries = np.concatenate([diagonal, ends.max(axis=0)]), np.concatenate([diagonal, ends.min(axis=0)])
    return sp.csc_array((np.ones(entries[0].size), entries), shape=(size, size))
