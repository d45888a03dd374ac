"""The saddle-point system as one quasi-definite matrix: its analysis, and a regularised factor refined by GMRES."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Indices, Sparse, Vector
from sparsels.linalg.factors import scalar_ldl as ldl
from sparsels.linalg.factors.base import no_limit
from sparsels.linalg.factors.elimination import library_order
from sparsels.linalg.factors.pattern import Pattern, inverse
from sparsels.linalg.matrix import Matrix
from sparsels.linalg.systems import refined

_INDEX = np.uint32  # unsigned, so that the loops test no index for being negative
# Beyond these a supernodal factor is far quicker: entries of L, at 28 bytes each, and a tenth of a second's operations.
_MOST_FILL, _MOST_FLOPS = 2_000_000, 3e8


class Analysis(NamedTuple):
    """It depends on the matrices alone and is not changed by use, so threads may share it."""

    K: ldl.Symmetric
    pattern: ldl.Factor  # without numbers
    updates: ldl.Updates
    flops: float  # of one factorisation


def analyse(H: Matrix | None, B: Matrix) -> Analysis | None:
    """None if the factor would be too large."""
    matrix = _assembled(H, B)
    K = ldl.Symmetric(matrix.indptr.astype(_INDEX), matrix.indices.astype(_INDEX), matrix.data, B.shape[1])
    order = _pivot_order(matrix).astype(_INDEX)
    rank, parents, counts = inverse(order), np.full(order.size, -1), np.zeros((3, order.size), np.int64)
    if (
        not ldl.count_fill(K, order, rank, parents, counts, _MOST_FILL)
        or (flops := counts[0] @ counts[0]) > _MOST_FLOPS
    ):
        return None
    starts = np.zeros((2, order.size + 1), np.int64)
    np.cumsum(counts[:2], axis=1, out=starts[:, 1:])
    lengths, total, nothing = counts[0], starts[0, -1], np.empty(0)
    supernodes = np.zeros(order.size, _INDEX)
    np.cumsum((parents[:-1] != np.arange(1, order.size)) | (lengths[:-1] != lengths[1:] + 1), out=supernodes[1:])
    (by_column, by_row), (rows, columns, places) = starts.astype(_INDEX), np.empty((3, total), _INDEX)
    pattern = ldl.Factor(order, by_column, rows, nothing, nothing, nothing)
    updates = ldl.Updates(np.zeros(total), np.empty(order.size), by_row, columns, places, supernodes)
    ldl.list_fill(K, rank, parents, starts, pattern, updates)
    return Analysis(K, pattern, updates, float(flops))


def _assembled(H: Matrix | None, B: Matrix) -> Sparse:
    size, order = B.shape[1], sum(B.shape)
    (rows, columns, values), diagonal = _triplets(B), np.arange(order, dtype=np.int32)
    # In this order the columns of each row ascend, but for H's diagonal.
    parts = [(rows + size, columns, values), (diagonal, diagonal, np.zeros(order)), (columns, rows + size, values)]
    rows, columns, values = map(np.concatenate, zip(*([] if H is None else [_triplets(H)]), *parts, strict=True))
    return sp.csr_array((values, (rows, columns)), (order, order))


def _triplets(matrix: Matrix) -> tuple[Indices, Indices, Vector]:
    entries = matrix.sparse
    assert entries is not None
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(entries.indptr)), entries.indices, entries.data


def _pivot_order(matrix: Sparse) -> Indices:
    kept = np.flatnonzero(matrix.indices >= np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)))
    starts = np.searchsorted(kept, matrix.indptr).astype(matrix.indices.dtype)
    lower = sp.csc_array((matrix.data[kept], matrix.indices[kept], starts), matrix.shape)
    return library_order(Pattern(lower))


class CompiledSystem(refined.RegularisedSystem):
    """It holds its own factor."""

    name, direct = "ldl", True

    def __init__(self, H: Matrix | None, B: Matrix, analysis: Analysis) -> None:
        super().__init__(H, B, no_limit)
        self._K, pattern, self._updates, _ = analysis
        order = pattern.order.size
        self._ldl = pattern._replace(values=np.empty(pattern.rows.size), inverses=np.empty(order), work=np.zeros(order))
        self._pivots, self._space = np.empty(order), np.empty((3 + 2 * refined.MAX_STEPS, order))

    def _factors(self, diagonal: Vector) -> bool:
        return bool(ldl.factorise(self._ldl, self._updates, self._size, diagonal, self._pivots))

    def _approximate(self, rhs: Vector) -> Vector:
        solution = np.empty(rhs.size)
        ldl.solve(self._K, self._ldl, self._diagonals, 1.0, ldl.UNCHECKED, rhs, solution, self._space)
        return solution

    def _refined(self, rhs: Vector, *, if_stable: bool) -> tuple[Vector, Vector, float] | None:
        solution, check = np.empty(rhs.size), ldl.IF_STABLE if if_stable else ldl.ANYWAY
        error = ldl.solve(self._K, self._ldl, self._diagonals, self._boost, check, rhs, solution, self._space)
        return None if error == ldl.UNSTABLE else (solution, self._space[0], error)
