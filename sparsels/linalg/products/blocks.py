"""Products of two sparse matrices, a block of rows at a time. SciPy releases the GIL, so blocks go to threads."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Indices, Sparse
from sparsels.linalg.threads import over_ranges

_ENTRIES_PER_BLOCK = 300_000  # which bounds the temporaries


def rows_of(matrix: Sparse, rows: slice) -> Sparse:
    """Those of a CSR array, without a copy."""
    starts = matrix.indptr[rows.start : rows.stop + 1]
    entries = slice(starts[0], starts[-1])
    shape = (rows.stop - rows.start, matrix.shape[1])
    return sp.csr_array((matrix.data[entries], matrix.indices[entries], starts - starts[0]), shape)


def by_blocks(
    rows_of_result: Callable[[slice], Sparse], like: Sparse, check_time: Callable[[], None], fewest: int = 1
) -> Sparse:
    """A result with as many rows as `like`, and with sorted indices, in `fewest` blocks or more."""
    size = like.shape[0]
    count = max(min(size, fewest), 1 + like.nnz // _ENTRIES_PER_BLOCK)

    def blocks(start: int, stop: int) -> list[Sparse]:
        found = []
        for k in range(start, stop):
            check_time()
            found.append(rows_of_result(slice(size * k // count, size * (k + 1) // count)))
            found[-1].sort_indices()
        return found

    found = [block for share in over_ranges(blocks, count) for block in share]
    return found[0] if count == 1 else sp.vstack(found, format="csr")


def gram(A: Sparse, check_time: Callable[[], None]) -> Sparse:
    """A'A."""
    transposed = A.T.tocsr()
    return by_blocks(lambda rows: rows_of(transposed, rows) @ A, transposed, check_time)


def order_by_first_column(A: Sparse) -> Indices:
    """An order of the rows that puts those together which share columns, if the columns have any locality."""
    return np.argsort(A.indices[A.indptr[:-1].clip(max=A.nnz - 1)], kind="stable") if A.nnz else np.arange(A.shape[0])
