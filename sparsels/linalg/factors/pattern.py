"""The pattern of a symmetric matrix, seen as a graph."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Indices, Sparse
from sparsels.linalg.factors.base import entry_columns


def inverse(order: Indices) -> Indices:
    """The place of each unknown in `order`."""
    rank = np.empty_like(order)
    rank[order] = np.arange(order.size, dtype=order.dtype)
    return rank


class Pattern:
    """A lower triangle in canonical CSC form with a full diagonal, and what follows from it."""

    def __init__(self, lower: Sparse) -> None:
        self.lower = lower
        self.size: int = lower.shape[0]

    @cached_property
    def columns(self) -> Indices:
        """The column of each entry."""
        return entry_columns(self.lower)

    @cached_property
    def graph(self) -> Sparse:
        """Both triangles, as CSR."""
        lower = self.lower
        upper = sp.csr_array((np.ones(lower.nnz, np.int8), lower.indices, lower.indptr), lower.shape)
        return upper + upper.T

    @cached_property
    def degrees(self) -> Indices:
        """The number of neighbours of each unknown."""
        return np.asarray(np.diff(self.lower.indptr) + np.bincount(self.lower.indices, minlength=self.size) - 2)

    @cached_property
    def cuthill_mckee(self) -> Indices:
        """The reverse Cuthill-McKee order."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        return np.asarray(reverse_cuthill_mckee(self.graph, symmetric_mode=True))

    def entries_in(self, order: Indices) -> tuple[Indices, Indices]:
        """The row and the column of each entry in the lower triangle of the reordered matrix."""
        rank = inverse(order)
        rows, columns = rank[self.lower.indices], rank[self.columns]
        return np.maximum(rows, columns), np.minimum(rows, columns)
