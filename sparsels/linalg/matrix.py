"""One face for sparse, dense and matrix-free matrices: counted products, and what else is known."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dgemv, dsymv

from sparsels.linalg.arrays import EPS, Sparse, Vector
from sparsels.linalg.columns import Columns, gather_columns
from sparsels.linalg.factors.base import no_limit
from sparsels.linalg.gram import is_worth_scanning, scan
from sparsels.linalg.jit import FEWEST_COMPILED_ENTRIES, kernels_at_hand
from sparsels.linalg.lazy import cached_property
from sparsels.linalg.products.compact import CompactCopy
from sparsels.linalg.products.rows import Rows
from sparsels.linalg.products.stencil import StencilRows, compiled_rows
from sparsels.linalg.structured import Structured

_PROBES = 8  # for column lengths from products; they are then within about a quarter, which is enough for a scale
_MOST_HELD = 0.002  # of the columns; the operator's own inverse knows nothing of those that are held
_FEWEST_SKIPPED = 1 << 18  # entries of a dense matrix; with fewer, looking for zeros takes a tenth of a product
# Shares of the columns, and of the rows, below which copying them out is quicker than a product with all.
_GATHERED_COLUMNS, _GATHERED_ROWS = 1 / 32, 1 / 6
_GATHERED_BLOCK = 1 << 16  # entries that are copied at a time, and read again from the cache
_LEAST_SHIFT = 0.01  # of the diagonal; a closer inverse magnifies what it gets wrong at the edges
_EVEN_RANGE = 1e-8  # of column lengths whose products, too, stay within single precision
_SINGLE_RANGE = 1e-25  # of column lengths that single precision holds with all its digits


@dataclass
class Counter:
    """The products that one solve has spent."""

    products: int = 0


class Matrix(ABC):
    """A linear map. Products return new arrays, which the caller may overwrite."""

    precision = EPS  # the relative rounding of one operation in a product
    gram: Vector | None = None  # A'A, once a method has formed it whole; every problem with this matrix shares it
    single_gram: Vector | None = None  # the same with the errors of single precision, while that is good enough
    structure: Structured | None = None  # set for an operator that knows its entries

    def __init__(self, shape: tuple[int, int], counter: Counter) -> None:
        self.shape = shape
        self.counter = counter
        self._preconditioned: tuple[float, Callable[[Vector], Vector] | None] = (0.0, None)

    def dot(self, x: Vector) -> Vector:
        """A x."""
        self.counter.products += 1
        return self._dot(x)

    def tdot(self, y: Vector) -> Vector:
        """A' y."""
        self.counter.products += 1
        return self._tdot(y)

    @property
    def has_gram(self) -> bool:
        """Whether A'A is at hand, in either precision."""
        return self.gram is not None or self.single_gram is not None

    @property
    def is_stencil(self) -> bool:
        """Whether its products hardly read its entries, so that those with a copy would be slower."""
        return False

    def compact_copy(self) -> CompactCopy | None:
        """Room for a selection of rows and columns, if single precision can hold them."""
        return None

    def preconditioner(self, ridge: float, held: float) -> Callable[[Vector], Vector] | None:
        """The operator's own inverse of about ``A'A + ridge I``, if it pays with the share `held` of columns out."""
        if self.structure is None or held > _MOST_HELD:
            return None
        shift = max(ridge, _LEAST_SHIFT * float(self.column_norms.max()) ** 2)
        if self._preconditioned[0] != shift:
            self._preconditioned = shift, self.structure._preconditioner(shift)
        return self._preconditioned[1]

    def column_squares(self, weights: Vector) -> Vector:
        """The diagonal of ``A' diag(weights) A``; an estimate where only products are known."""
        if not weights.size or weights.min() == weights.max():
            return self.column_norms**2 * float(weights[:1].sum())
        return self._column_squares(weights)

    def _column_squares(self, weights: Vector) -> Vector:
        return self._probed_squares(np.sqrt(weights))

    def _probed_squares(self, row_scale: Vector | float) -> Vector:
        rng = np.random.default_rng(0)
        squares = sum(self.tdot(row_scale * rng.standard_normal(self.shape[0])) ** 2 for _ in range(_PROBES))
        return np.asarray(squares / _PROBES)

    @abstractmethod
    def _dot(self, x: Vector) -> Vector: ...

    @abstractmethod
    def _tdot(self, y: Vector) -> Vector: ...

    @cached_property
    def sparse(self) -> Sparse | None:
        """The entries as a canonical CSR array, not to be written to; None if only products are known."""
        return None

    @property
    def dense(self) -> Vector:
        """The entries, which must be known, as an array that is not to be written to."""
        assert self.sparse is not None
        return np.asarray(self.sparse.toarray())

    @cached_property
    def columns(self) -> Columns:
        """The entries, which must be known, arranged for blocks of the Gram matrix."""
        return Columns.of_sparse(self.sparse)

    @cached_property
    @abstractmethod
    def column_norms(self) -> Vector:
        """The length of each column; an estimate where only products are known."""

    @cached_property
    @abstractmethod
    def longest_line(self) -> tuple[int, int]:
        """The most entries in any row, and in any column: the length of the sums that round."""

    @cached_property
    def diagonal(self) -> Vector:
        """The diagonal of a positive semidefinite matrix; an estimate of its size where only products are known."""
        return self.column_norms if self.sparse is None else np.asarray(self.sparse.diagonal())


class SparseMatrix(Matrix):
    """A canonical CSR array. SciPy multiplies a small one, and compiled kernels a large one."""

    def __init__(self, entries: Sparse, counter: Counter) -> None:
        super().__init__(entries.shape, counter)
        self.entries = entries

    @property
    def is_stencil(self) -> bool:
        return isinstance(self._rows, StencilRows)

    def compact_copy(self) -> CompactCopy | None:
        norms = self.column_norms[self.column_norms > 0]
        fits_single = norms.size and norms.min() > _SINGLE_RANGE * norms.max()
        if not fits_single:
            return None
        return CompactCopy(self._rows or Rows(self.entries), 1.0 / norms.max(), norms.min() > _EVEN_RANGE * norms.max())

    def _dot(self, x: Vector) -> Vector:
        if self._has_full_rows:
            return self.columns.dot(x)
        return np.asarray(self.entries @ x) if self._rows is None else self._rows.dot(x)

    def _tdot(self, y: Vector) -> Vector:
        if self._has_full_rows:
            return self.columns.tdot(y)
        return np.asarray(self._transposed @ y) if self._rows is None else self._rows.tdot(y)

    def _column_squares(self, weights: Vector) -> Vector:
        if self._rows is not None:
            return self._rows.column_squares(weights)
        terms = np.repeat(weights, np.diff(self.entries.indptr)) * self.entries.data**2
        return np.bincount(self.entries.indices, terms, self.shape[1]).astype(np.float64, copy=False)

    @property
    def _has_full_rows(self) -> bool:
        """Whether `columns` holds a dense copy that takes less reading than the entries and their indices."""
        size = self.columns.dense.size if "columns" in vars(self) else 0
        return size >= _FEWEST_SKIPPED and 0.5 < size / self.entries.nnz < 1.5

    @property
    def _rows(self) -> Rows | None:
        return self._compiled_rows if self.entries.data.size >= FEWEST_COMPILED_ENTRIES and kernels_at_hand() else None

    @cached_property
    def _compiled_rows(self) -> Rows:
        return compiled_rows(self.entries)

    @cached_property
    def _transposed(self) -> Sparse:
        return self.entries.T

    @cached_property
    def sparse(self) -> Sparse:
        return self.entries

    @cached_property
    def column_norms(self) -> Vector:
        if self._rows is not None:
            return np.sqrt(self._rows.column_census[0])
        return np.sqrt(np.bincount(self.entries.indices, self.entries.data**2, self.shape[1]))

    @cached_property
    def longest_line(self) -> tuple[int, int]:
        counts = np.bincount(self.entries.indices) if self._rows is None else self._rows.column_census[1]
        return int(np.diff(self.entries.indptr).max(initial=0)), int(counts.max(initial=0))


class DenseMatrix(Matrix):
    """An array that the caller passed dense. Products skip the zeros of rows that `columns` has set aside."""

    def __init__(self, entries: Vector, counter: Counter) -> None:
        super().__init__((entries.shape[0], entries.shape[1]), counter)
        self.entries = entries

    def _dot(self, x: Vector) -> Vector:
        if self.entries.size >= _FEWEST_SKIPPED and x.ndim == 1 and np.count_nonzero(x) < _GATHERED_COLUMNS * x.size:
            used = x.nonzero()[0]
            return gather_columns(self.entries, used) @ x[used]
        return self.columns.dot(x) if "columns" in vars(self) else self.entries @ x

    def _tdot(self, y: Vector) -> Vector:
        if self.entries.size >= _FEWEST_SKIPPED and y.ndim == 1 and self.entries.flags.c_contiguous:
            used = y.nonzero()[0]
            if used.size < _GATHERED_ROWS * y.size:
                blocks = np.array_split(used, 1 + used.size * self.shape[1] // _GATHERED_BLOCK)
                return np.asarray(sum(y[rows] @ self.entries.take(rows, 0) for rows in blocks))
        return self.columns.tdot(y) if "columns" in vars(self) else y @ self.entries

    def _column_squares(self, weights: Vector) -> Vector:
        return np.asarray(np.einsum("i,ij,ij->j", weights, self.entries, self.entries))

    @cached_property
    def sparse(self) -> Sparse:
        return sp.csr_array(self.entries)

    @property
    def dense(self) -> Vector:
        return self.entries

    @cached_property
    def columns(self) -> Columns:
        return Columns.of_dense(self.entries)

    @cached_property
    def diagonal(self) -> Vector:
        return self.entries.diagonal().copy()

    @cached_property
    def column_norms(self) -> Vector:
        if self.gram is not None:
            return np.asarray(np.sqrt(self.gram.diagonal()))
        if is_worth_scanning(self.entries):
            return np.sqrt(scan(self.entries, np.zeros(self.shape[0]), np.zeros(0, np.intp), no_limit).squares)
        return np.asarray(np.sqrt(np.einsum("ij,ij->j", self.entries, self.entries)))

    @cached_property
    def longest_line(self) -> tuple[int, int]:
        return self.shape[1], self.shape[0]


class SymmetricMatrix(DenseMatrix):
    """A dense Hessian."""

    def _dot(self, x: Vector) -> Vector:
        return self.entries @ x if self.entries.size < _FEWEST_SKIPPED else symmetric_product(self.entries, x)

    def _tdot(self, y: Vector) -> Vector:
        return self._dot(y)


def symmetric_product(G: Vector, x: Vector) -> Vector:
    """G x, from one triangle or from the rows that it needs. SciPy's BLAS does it, as it does the factors."""
    rows, used = G if G.flags.c_contiguous else G.T, x.nonzero()[0]
    if used.size > _GATHERED_ROWS * x.size:
        return np.asarray(dsymv(1.0, rows.T, x, lower=1))
    return np.asarray(dgemv(1.0, rows[used].T, x[used])) if used.size else np.zeros(x.size)


class StackedMatrix(Matrix):
    """Blocks of rows, one above the other, of which some are known by products alone."""

    def __init__(self, blocks: Sequence[Matrix]) -> None:
        super().__init__((sum(block.shape[0] for block in blocks), blocks[0].shape[1]), Counter())
        self.blocks = blocks
        self.precision = max(block.precision for block in blocks)
        self._starts = np.cumsum([block.shape[0] for block in blocks[:-1]])

    def _dot(self, x: Vector) -> Vector:
        return np.concatenate([block.dot(x) for block in self.blocks])

    def _tdot(self, y: Vector) -> Vector:
        parts = zip(self.blocks, np.split(y, self._starts), strict=True)
        return sum((block.tdot(part) for block, part in parts), np.zeros(self.shape[1]))

    def _column_squares(self, weights: Vector) -> Vector:
        parts = zip(self.blocks, np.split(weights, self._starts), strict=True)
        return sum((block.column_squares(part) for block, part in parts), np.zeros(self.shape[1]))

    @cached_property
    def column_norms(self) -> Vector:
        return np.asarray(np.sqrt(sum(block.column_norms**2 for block in self.blocks)))

    @cached_property
    def longest_line(self) -> tuple[int, int]:
        return max(b.longest_line[0] for b in self.blocks), sum(b.longest_line[1] for b in self.blocks)


def dense_or_empty(matrix: Matrix | None, columns: int) -> Vector:
    """The entries of `matrix`, which must be known, as an array that is not to be written to. None has no rows."""
    return np.zeros((0, columns)) if matrix is None else matrix.dense


def stack(blocks: Sequence[Matrix]) -> Matrix:
    """The blocks as one matrix, with entries if they all have them."""
    if len(blocks) == 1:
        return blocks[0]
    if all(isinstance(block, DenseMatrix) for block in blocks):
        return DenseMatrix(np.concatenate([block.dense for block in blocks]), blocks[0].counter)
    if any(block.sparse is None for block in blocks):
        return StackedMatrix(blocks)
    return SparseMatrix(sp.vstack([block.sparse for block in blocks], format="csr"), blocks[0].counter)
