"""The saddle-point system as one quasi-definite matrix: its analysis, and a regularised factor refined by GMRES."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsels.errors import Breakdown
from sparsels.linalg.arrays import Indices, Sparse, Vector
from sparsels.linalg.factors import cholmod
from sparsels.linalg.factors.elimination import _multiple_minimum_degree
from sparsels.linalg.factors.pattern import Pattern, inverse
from sparsels.linalg.matrix import Matrix
from sparsels.linalg.systems import refined
from sparsels.methods.compiled_interior import ldl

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
    order = cholmod.fill_reducing_order(lower, "amd") if cholmod.is_available() else None
    return _multiple_minimum_degree(Pattern(lower)) if order is None else order


class CompiledSystem(refined.RefinedSystem):
    """It holds its own factor. `shift` and `allowed` are to be filled in place."""

    name, direct = "ldl", True

    def __init__(self, analysis: Analysis) -> None:
        self._K, pattern, self._updates, _ = analysis
        self._size, order = self._K.size, pattern.order.size
        self._ldl = pattern._replace(values=np.empty(pattern.rows.size), inverses=np.empty(order), work=np.zeros(order))
        self._pivots, self._space = np.empty(order), np.empty((3 + 2 * refined._MAX_STEPS, order))
        self._diagonals = np.ones((3, order))
        self._diagonal, self.shift, self.allowed = self._diagonals
        self._boosts = self._balance = self._next_balance = 0
        self._is_trusted, self.error = False, 0.0

    def update(self, D: Vector, E: Vector) -> None:
        np.concatenate([D, E], out=self._diagonal)
        self._boosts, self._balance = max(0, self._boosts - 1), self._next_balance
        if self._balance:
            self.shift[: self._size] *= 10.0**-self._balance
            self.shift[self._size :] *= 10.0**self._balance
        self._factor()

    def solve(self, top: Vector, bottom: Vector, rtol: float) -> tuple[Vector, Vector]:
        solution = self.solved(np.concatenate([top, bottom]), insists=not rtol)
        return solution[: self._size], solution[self._size :]

    def solved(self, rhs: Vector, insists: bool) -> Vector:
        """`solve` with both parts in one vector. It checks the error if it `insists`, or cannot trust the factor."""
        solution = np.empty(rhs.size)
        if self._is_trusted and not insists:
            ldl.solve(self._K, self._ldl, self._diagonals, 1.0, ldl.UNCHECKED, rhs, solution, self._space)
            return solution
        for _ in range(refined._MAX_RETRIES):
            check = ldl.IF_STABLE if self._boosts + 1 < refined._MAX_RETRIES else ldl.ANYWAY
            boost = refined._BOOST**self._boosts
            self.error = ldl.solve(self._K, self._ldl, self._diagonals, boost, check, rhs, solution, self._space)
            if self.error != ldl.UNSTABLE:
                break
            self._boosts += 1
            self._factor()
        self._is_trusted = self.error < refined._TRUSTED_ERROR
        if not insists and self.error > refined._POOR_ERROR:
            side = 1 if np.abs(self._space[0]).argmax() < self._size else -1
            self._next_balance = max(-refined._MOST_IMBALANCE, min(self._balance + side, refined._MOST_IMBALANCE))
        return solution

    def _factor(self) -> None:
        self._is_trusted = False
        while self._boosts < refined._MAX_RETRIES:
            added = self._diagonal + refined._BOOST**self._boosts * self.shift
            if ldl.factorise(self._ldl, self._updates, self._size, added, self._pivots):
                return
            self._boosts += 1
        raise Breakdown("no regularisation gives a factor")
